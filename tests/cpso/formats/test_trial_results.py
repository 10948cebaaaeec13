"""What simulators print."""

import pytest

from cpso.formats.trial_results import read_printed_outputs


@pytest.mark.parametrize(
    ("printed", "value"),
    [
        (b"meshing\n3.5\n", 3.5),
        (b"meshing\r\n  3.5  \r\n\r\n", 3.5),
        (b"10%\r100%\r-.5", -0.5),
        (b"caf\xe9\n+1.25D+02\n", 125),
        ("3.5\r\n".encode("utf-16"), 3.5),
        (b'\xef\xbb\xbf{"drag": 2}', 2),
        (b'{"drag": 1}\nthen\n{\n  "drag": [\n    1,\n    2\n  ]\n}\n', [1, 2]),
        (b"[1, 2]", [1, 2]),
        (b'{"drag": ["2.5", 3]}', [2.5, 3]),
        (b"-nan", None),
        (b'{"drag": [Inf, NA, -Infinity]}', [None] * 3),
    ],
)
def test_the_last_line_gives_the_output(printed, value):
    assert read_printed_outputs(printed, ["drag"]) == {"drag": value}


def test_a_name_is_not_taken_for_a_number():
    assert read_printed_outputs(b'{"inf": 1, "a": nan}', ["inf", "a"]) == {"inf": 1, "a": None}


@pytest.mark.parametrize(
    ("printed", "names", "said"),
    [
        (b" \n", ["drag"], "printed nothing"),
        (b"3,5", ["drag"], "'3,5'"),
        (b"3.5\ndone", ["drag"], "'done'"),
        (b"true", ["drag"], "or one number"),
        (b"3.5", ["drag", "lift"], '{"drag": 1.5, "lift": 1.5}'),
        (b"{'drag': 1}", ["drag"], "double quotes"),
    ],
)
def test_what_cannot_be_read_is_quoted_with_what_is_wanted(printed, names, said):
    with pytest.raises(ValueError) as raised:
        read_printed_outputs(printed, names)
    assert said in str(raised.value)
