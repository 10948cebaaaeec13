"""The route that turns an .nl file into a problem, on a real service."""

import pytest

from benchmarks.nl.writer import FORMS, Sum, nl_file


@pytest.mark.parametrize("form", FORMS)
def test_the_document_of_a_file_can_be_submitted(service, form):
    data = nl_file([(0, 5)], [Sum("o5 v0 n2")], [Sum(linear={0: 1}, lower=2)], form=form)
    document = service.http.post("/v1/import/nl", content=data).json()
    job = service.http.post("/v1/jobs?wait=30", json=document).json()
    assert job["result"]["objective"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("data", "words"), [(b"{}", "not an .nl file"), (b"g3 1 1 0\n", "cut off")]
)
def test_a_bad_file_gets_a_422_with_the_reason(service, data, words):
    reply = service.http.post("/v1/import/nl", content=data)
    assert reply.status_code == 422
    assert words in reply.json()["detail"]
