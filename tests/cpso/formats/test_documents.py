import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpso.formats.documents import decode_text, read_json
from cpso.schema.errors import InvalidProblem

values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
)
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@settings(derandomize=True, max_examples=150, deadline=None)
@given(values, st.sampled_from(ENCODINGS), st.booleans())
def test_any_document_reads_back_in_any_encoding(value, encoding, escaped):
    text = json.dumps({"a": value}, ensure_ascii=escaped)
    assert read_json(text.encode(encoding)) == {"a": value}


@settings(derandomize=True, max_examples=500, deadline=None)
@given(st.binary(max_size=20) | st.text('{}[]:,"\\1aN ', max_size=30).map(str.encode))
def test_any_bytes_are_read_as_json_reads_them_or_refused(data):
    try:
        document = read_json(data)
    except InvalidProblem as error:
        assert error.faults
    else:
        assert document == json.loads(decode_text(data), strict=False)


@pytest.mark.parametrize(
    ("data", "pointer", "words"),
    [
        (b'{"a": [1, [2, "x,y", NaN]]}', "/a/1/2", "Line 1, column 22: NaN"),
        (b'{"a/b": {"k": 1,\n"\\u006b": 2}}', "/a~1b/k", "Line 2, column 1: Duplicate key 'k'"),
        (b'{"a": [1, 2, ]}', "/a/2", "Remove the comma"),
        (b"{'a': 1}", "", "double quotes"),
        (b'{"a": {"b": [1,', "/a/b/1", "ends too early"),
        (b'{"a": 1 // one\n}', "/a", "no comments"),
        (b'{"a": ' + b"9" * 5000 + b"}", "/a", "too many digits"),
        (b"[" * 100_000, "/0" * 100, "at most 100"),
        (b"[" * 101 + b"]" * 101, "/0" * 100, "at most 100"),
        ('{\n"é": 1}'.encode("cp1252"), "", "line 2, column 2 is not valid UTF-8"),
    ],
    ids=range(10),
)
def test_a_mistake_is_named_with_its_place(data, pointer, words):
    with pytest.raises(InvalidProblem) as refusal:
        read_json(data)
    [fault] = refusal.value.faults
    assert fault.pointer == pointer
    assert words in fault.detail


def test_brackets_and_nan_inside_strings_are_text():
    assert read_json(b'{"NaN": "[[[{:\\"", "b": {"NaN": 1}}', 2) == {
        "NaN": '[[[{:"',
        "b": {"NaN": 1},
    }
