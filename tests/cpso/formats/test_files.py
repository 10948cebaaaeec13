import json
import math

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import cpso
from cpso.formats.files import read_document

EXPECTED = {
    "name": "café",
    "variables": {"θ": [0, 2.5], "y": {"lower": -1, "type": "integer"}},
    "minimize": "θ^2 + y",
    "constraints": ["θ + y >= 1"],
    "settings": {"tolerance": 1e-6},
}
TEXTS = {
    ".json": json.dumps(EXPECTED, indent=1, ensure_ascii=False),
    ".yaml": """# a comment
name: café
variables:
  θ: [0, 2.5]
  y: {lower: -1, type: integer}
minimize: θ^2 + y
constraints:
  - θ + y >= 1
settings:
  tolerance: 1e-6
""",
    ".toml": """# a comment
name = "café"
minimize = "θ^2 + y"
constraints = ["θ + y >= 1"]
[variables]
"θ" = [0, 2.5]
y = {lower = -1, type = "integer"}
[settings]
tolerance = 1e-6
""",
}


def refusal(text, suffix):
    with pytest.raises(cpso.InvalidProblem) as raised:
        read_document(text if isinstance(text, bytes) else text.encode(), suffix)
    return raised.value.faults[0]


@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_way_of_saving_gives_the_same_problem(suffix, encoding, newline):
    data = TEXTS[suffix].replace("\n", newline).encode(encoding)
    assert read_document(data, suffix) == EXPECTED
    assert read_document(data, ".txt") == EXPECTED


@pytest.mark.parametrize("suffix", TEXTS)
def test_a_copy_from_a_web_page_gives_the_same_problem(suffix):
    pasted = f"```{suffix[1:]}\n{TEXTS[suffix]}\n```\n".replace(" ", "\N{NO-BREAK SPACE}")
    assert read_document(pasted.encode(), suffix) == EXPECTED


def test_an_empty_yaml_section_is_left_out():
    assert read_document(b"minimize: x\nconstraints:\n# - x >= 1\n") == {"minimize": "x"}


def test_a_file_is_read_by_its_suffix_in_any_case(tmp_path):
    path = tmp_path / "P.YML"
    path.write_text("{minimize: x}")
    assert cpso.read_file(path) == {"minimize": "x"}


@pytest.mark.parametrize(
    ("written", "value"),
    [
        *[("1e-6", 1e-6), ("1E3", 1000.0), ("-.5", -0.5), ("+3", 3), ("-.inf", -math.inf)],
        *[("~", None), ("", None), ("True", True), ("'12'", "12"), ("!!str 12", "12")],
        *[(word, word) for word in ("y", "n", "on", "no", "010", "1:30", "2024-01-01", "=")],
    ],
)
def test_yaml_values_are_read_as_meant(written, value):
    read = read_document(f"a:\n- {written}".encode(), ".yaml")["a"][0]
    assert (read, type(read)) == (value, type(value))


def test_yaml_keys_stay_text():
    names = ["y", "n", "on", "no", "true", "null", "1"]
    text = "".join(f"{name}: 1\n" for name in names)
    assert list(read_document(text.encode(), ".yaml")) == names


def test_yaml_aliases_and_merges_are_followed():
    text = b"---\na: &box {lower: 0, upper: 9}\nb: *box\nc: {upper: 3, <<: *box}\n---\n"
    document = read_document(text, ".yaml")
    assert document["b"] == {"lower": 0, "upper": 9}
    assert document["c"] == {"lower": 0, "upper": 3}


def test_a_toml_date_is_text():
    assert read_document(b"name = 2024-01-01", ".toml") == {"name": "2024-01-01"}


ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60)
)
ALIAS_TOWER = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(200))


@pytest.mark.parametrize(
    ("suffix", "text", "words"),
    [
        (".yaml", "variables:\n  x: [0, 1]\n  x: [0, 2]", "Line 3, column 3: Duplicate key 'x'"),
        (".json", '{"a": 1,\n "a": 2}', "Line 2, column 2: Duplicate key 'a'"),
        (".toml", "a = 1\na = 2\n", "(at line 2, column 6). Give each key once"),
        (".yaml", ALIAS_BOMB, "Line 18, column 18: Aliases repeat over"),
        (".yaml", ALIAS_TOWER, "Line 100, column 12: Nest at most 100"),
        (".yaml", "a: &a [*a]", "Line 1, column 8: No &a is complete"),
        (".yaml", "b: 1\na: " + "[" * 200, "Line 2, column 104: Nest at most 100"),
        (".yaml", "b: 1\na: " + "[" * 50_000, "Line 2, column "),
        (".toml", "b = 1\na = " + "[" * 5000, "Line 2: Nest at most 100"),
        (".toml", "a." * 200 + "a = 1", "Nest at most 100"),
        (".json", '{"a": ' + "[" * 5000, "Nest at most 100"),
        (".yaml", "a: !!python/name:len x", "Line 1, column 4: Tags are not read"),
        (".yaml", "a: 1\n---\na: 2", "Line 3, column 1: A second document"),
        (".yaml", "a:\n\tb: 1", "Line 2, column 1: This is not valid YAML"),
        (".yaml", "a: é\nb: \x07", "Line 2: YAML does not allow the character U+0007"),
        (".yaml", "[1, 2]: 3", "A key must be a name"),
        (".yaml", "<<: 3", "'<<' merges mappings"),
        (".toml", '[variables]\nx = [0, 1]\nminimize = "x"', "above the first [table]"),
        (".toml", "x = [0, null]", "write inf or -inf for no bound"),
        (".yaml", "name: café".encode("cp1252") + b"\n", "line 1, column 10 is not valid UTF-8"),
        (".yaml", "# nothing", "There is no problem here"),
        (".json", "[1]", "There is no problem here"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_file_is_refused_with_its_place(suffix, text, words):
    assert words in refusal(text, suffix).detail


documents = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**53), 2**53)
    | st.floats(allow_nan=False)
    | st.text("xyn^*[]:#'θ -", min_size=1),
    lambda inner: st.lists(inner) | st.dictionaries(st.text("xyno", min_size=1), inner),
    max_leaves=12,
)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(documents, st.booleans())
def test_yaml_reads_back_what_was_written(value, flow):
    text = yaml.safe_dump({"a": [value]}, default_flow_style=flow, allow_unicode=True)
    assert read_document(text.encode(), ".yaml") == {"a": [value]}


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.text("a1 \n:-[]{},&*!<'\"=#.?|\\%", max_size=24), st.sampled_from([*TEXTS, ""]))
def test_any_text_is_read_or_refused(text, suffix):
    try:
        assert isinstance(read_document(text.encode(), suffix), dict)
    except cpso.InvalidProblem as error:
        assert error.faults[0].detail
