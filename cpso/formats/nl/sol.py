"""The .sol file that answers an .nl file. It is text, which readers take for a binary model too."""

import re
import unicodedata
from collections.abc import Sequence

from cpso.formats.nl.header import Header
from cpso.schema.result import Result, Verdict

# Readers go by the hundreds: solved, doubtful, infeasible, unbounded, stopped by a limit.
_OUTCOMES: dict[Verdict, tuple[int, str]] = {
    "optimal": (0, "global optimum, proved"),
    "locally_optimal": (1, "local optimum, not proved to be global"),
    "feasible": (100, "feasible point, not known to be a local or a global optimum"),
    "infeasible": (200, "infeasible, proved"),
    "unbounded": (300, "unbounded"),
    # Not a failure, from 500 up, since Pyomo would then withhold the point and the message.
    "unknown": (480, "no feasible point found, and none ruled out"),
}
_STOPPED_WITH_A_POINT, _STOPPED_WITH_NONE = 400, 470
_SETTLED = ("optimal", "infeasible", "unbounded")
_WITH_TOLERANCE = 2  # added to the count of options, to say that a real number follows the sizes


def result_code(result: Result) -> int:
    """AMPL's solve_result_num. A search that was cut short is never called solved."""
    if result.verdict in _SETTLED or result.stop_reason == "converged":
        return _OUTCOMES[result.verdict][0]
    return _STOPPED_WITH_A_POINT if result.feasible else _STOPPED_WITH_NONE


def message(solver: str, result: Result, duals: Sequence[float | None]) -> str:
    """Plain ASCII with no empty line, which would end it."""
    lines = [f"{solver}: {_OUTCOMES[result.verdict][1]}", result.message]
    for what, value in (("objective", result.objective), ("bound", result.bound)):
        if result.feasible and value is not None:
            lines[0] += f", {what} {value:.10g}"
    if missing := duals.count(None):
        lines.append(f"{missing:,} of the {len(duals):,} duals are not known, and are given as 0.")
    plain = (re.sub(r"[\s\x00-\x1f\x7f]+", " ", unicodedata.normalize("NFKC", s)) for s in lines)
    return "\n".join(plain).encode("ascii", "backslashreplace").decode()


def sol_text(
    header: Header,
    words: str,
    duals: Sequence[float | None],
    point: Sequence[float],
    objective: int,
    code: int,
) -> str:
    """`objective` counts from 1, and is 0 for none."""
    tolerance = [] if header.bound_tolerance is None else [header.bound_tolerance]
    numbers = [
        len(header.options) + _WITH_TOLERANCE * len(tolerance),
        *header.options,
        *(header.rows, len(duals), header.variables, len(point)),
        *tolerance,
        *(dual or 0.0 for dual in duals),
        *point,
    ]
    lines = [words, "", "Options", *map(repr, numbers), f"objno {max(objective - 1, 0)} {code}"]
    return "\n".join(lines) + "\n"
