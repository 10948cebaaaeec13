"""A model that is too large to be written out keeps the names in its .col file."""

import pytest

import cpso
from benchmarks.nl.writer import Sum, nl_file
from cpso.formats.nl import translation

COLUMNS = ["flow[Lyon,2]", "7", "flow[Lyon;2]", "x", "2025-01-01", "trucks"]
LABELS = ["flow_Lyon_2", "x7", "flow_Lyon_2_2", "x", "x2025_01_01"]


def test_the_answer_is_keyed_by_the_names_and_goes_back_in_the_files_order(tmp_path, monkeypatch):
    monkeypatch.setattr(translation, "_SMALL", 0)
    rows = [Sum("n0", {j: 1}, lower=10.0 + j) for j in (3, 0, 4, 1, 2, 5)]
    data = nl_file(
        [(0, 99)] * 6, [Sum("n0", dict.fromkeys(range(6), 1))], rows, discrete=(0, 0, 1, 0, 0)
    )
    (tmp_path / "model.col").write_text("\n".join(COLUMNS))
    model = translation.translate(data, tmp_path / "model.nl")
    result = cpso.solve(model.document)
    assert result.x["x"] == pytest.approx(dict(zip(LABELS, range(10, 15), strict=True)))
    assert result.x["n"] == {"trucks": 15}
    assert model.point(result) == pytest.approx(list(range(10, 16)))
    assert result.warnings == []
