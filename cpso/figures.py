"""Numbers as they are shown to people."""

_WRITTEN_OUT = 1e8  # a smaller number has no exponent, however few digits are asked for


def figure(value: float | None, digits: int = 8) -> str:
    if value is None:
        return "-"
    if isinstance(value, int):
        return str(value)
    text = f"{value:.{digits}g}"
    return f"{value:.0f}" if "e+" in text and abs(value) < _WRITTEN_OUT else text
