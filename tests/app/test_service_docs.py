"""The manual's tables of routes and settings are complete."""

import re
from pathlib import Path

from pydantic import TypeAdapter

from worker.config import Config

DOCS = Path(__file__).parents[2] / "docs"
API = (DOCS / "api.md").read_text("utf-8")


def test_the_api_page_lists_every_route(service):
    served = {
        f"{method.upper()} " + re.sub("{(job|study)_id}", "{id}", path).replace("_id}", "}")
        for path, methods in service.http.get("/openapi.json").json()["paths"].items()
        for method in methods
    }
    assert set(re.findall(r"`((?:GET|POST|PUT|DELETE) /\S+)`", API)) == served


def test_every_setting_is_listed_with_its_default():
    page = (DOCS / "running.md").read_text("utf-8")
    listed = dict(re.findall(r"^\| `CPSO_(\w+)` \|(.*?)\|", page, re.MULTILINE))
    assert set(listed) == {name.upper() for name in Config.model_fields}
    for name, field in Config.model_fields.items():
        if shown := listed[name.upper()].strip():
            assert TypeAdapter(field.annotation).validate_python(shown) == field.default
        else:
            assert not field.default
