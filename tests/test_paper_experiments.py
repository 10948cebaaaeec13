import numpy as np

import cpso
from benchmarks import paper


def test_table_3_is_made_from_studies_and_replaces_its_place_in_the_page(service):
    with cpso.Client(service.url) as client:
        traces = paper.trace(client, seeds=3)
    optimum = paper.entry("p7")["reference"]["objective"]
    for runs in traces.values():
        assert runs.shape == (3, paper.TRACED_GENERATIONS)
        assert np.all(runs[:, 1:] >= runs[:, :-1])
        assert runs.max() <= optimum

    page = paper.PAGE.read_text("utf-8")
    table = paper.table_3(traces)
    rewritten = paper.with_table(page, 3, table)
    assert table in rewritten
    assert len(rewritten.splitlines()) == len(page.splitlines())
