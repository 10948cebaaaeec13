"""Runs what the manual shows, against a real service, in a folder that holds examples/.

A page's Python blocks run in order as one program, and so do its shell blocks that make a request
or prepare one. Every JSON, YAML or TOML block that is a problem is solved. A block is left out if
the line above it is `<!-- not run -->`. test_walkthroughs.py runs the README and the tutorial.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import pytest

import cpso
from cpso.formats.files import read_document

ROOT = Path(__file__).parent.parent
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/**/*.md"))]
REFERENCE = [page for page in PAGES if page.name not in ("README.md", "tutorial.md")]
BLOCK = re.compile(r"(<!-- not run -->\s*)?^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)
REQUEST = re.compile(r"curl |cpso solve |cat > |\w+=\$\(curl ")
# A refusal must fail the script. Status 1 of `cpso solve` is an infeasible answer, and does not.
STRICT_SHELL = """set -eo pipefail
curl() { command curl --fail --silent --show-error --noproxy '*' "$@"; }
cpso() { command cpso "$@" || [ $? = 1 ]; }
"""


def blocks(page):
    found = BLOCK.findall(page.read_text("utf-8"))
    return [(language, dedent(code)) for skipped, language, code in found if not skipped]


def programs(wanted, start=None):
    for page in REFERENCE:
        parts = [code for language, code in blocks(page) if language == wanted]
        if parts := [code for code in parts if start is None or start.match(code)]:
            yield pytest.param("\n".join(parts), id=page.name)


def problems():
    for page in REFERENCE:
        for number, (language, code) in enumerate(blocks(page), 1):
            has_task = re.search(r"m(in|ax)imize|\b(fit|constraints)\b", code)
            is_problem = has_task and re.search(r"\bvariables\b", code)
            if language in ("json", "yaml", "toml") and is_problem and '"status"' not in code:
                yield pytest.param(code, f".{language}", id=f"{page.name}, block {number}")


@pytest.fixture
def run(service, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def run_program(interpreter, code):
        code = re.sub(r"(http://)?(127\.0\.0\.1|localhost):8000", service.url, code)
        done = subprocess.run(
            [interpreter, "-c", code.replace("Client()", f"Client({service.url!r})")],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
            timeout=180,
        )
        assert done.returncode == 0, done.stderr
        assert "Traceback" not in done.stderr

    return run_program


@pytest.mark.parametrize("code", list(programs("python")))
def test_the_python_runs(run, code):
    run(sys.executable, code)


@pytest.mark.parametrize("code", list(programs("sh", REQUEST)))
def test_the_requests_succeed(run, code):
    run("bash", STRICT_SHELL + code)


@pytest.mark.parametrize(("text", "suffix"), list(problems()))
def test_the_problems_are_solved(service, text, suffix):
    problem = read_document(text.encode(), suffix)
    with cpso.Client(service.url) as client:
        if "x" in problem:
            assert client.evaluate(problem, problem["x"]).objective is not None
        elif {"runs", "vary"} & problem.keys():
            assert client.wait_study(client.submit_study(problem), 60).status == "completed"
        else:
            assert client.solve(problem).feasible


def prose_of(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them of the headings."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    links = re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", re.sub(r"`[^`]*`", "", prose_of(page)))
    targets = [(page.parent / name if name else page, anchor) for name, anchor in links]
    assert [path for path, _ in targets if not path.exists()] == []
    assert [(path, name) for path, name in targets if name and name not in anchors(path)] == []
