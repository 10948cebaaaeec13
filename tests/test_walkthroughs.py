"""Follows the README and the tutorial as a reader would: every block, in order, in one shell.

The reader's clone is a folder with the real Makefile and examples, whose .venv is the environment
that runs these tests. Only the installation of that environment is left out.
"""

import json
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from benchmarks.deployment import Program, environment, eventually
from tests.test_docs import BLOCK, ROOT

pytestmark = pytest.mark.server

# `make -o` takes a file as up to date, and these two record that .venv was installed.
MAKE = ["make", "-o", ".venv/.run", "-o", ".venv/.dev"]
END_OF_BLOCK = "--- end of block ---"
# `make test` gets one small file, or it would run this test again.
SHELL = f"""set -eo pipefail
curl() {{ command curl --fail --silent --show-error --noproxy '*' "$@"; }}
make() {{
  if [ "$1" = run ]; then return; fi  # the fixture has run it, in "another terminal"
  command {shlex.join(MAKE)} "$@" ARGS="-n0 {shlex.quote(str(ROOT / "tests/test_layers.py"))}"
}}
"""


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """The folder, and the address of the service that `make run` has started in it."""
    if sys.prefix == sys.base_prefix:
        pytest.skip("The pages use a virtual environment. Run this with `make test`.")
    folder = tmp_path_factory.mktemp("reader") / "clone"
    shutil.copytree(ROOT / "examples", folder / "examples")
    shutil.copy(ROOT / "Makefile", folder)
    (folder / ".venv").symlink_to(sys.prefix)
    command = [*MAKE, "run", "ARGS=--port 0 --workers 1 --data-dir data"]
    service = Program(command, folder / "serve.log", cwd=folder)
    try:
        eventually(lambda: "is ready" in service.log() or service.process.poll(), 90)
        assert "is ready" in service.log(), service.log()
        yield folder, re.search(r"http://127\.0\.0\.1:\d+", service.log())[0]
    finally:
        service.stop()


def as_shell(language, code):
    if language == "python":
        return f"python - <<'END_OF_PYTHON'\n{code}END_OF_PYTHON\n"
    return code if language == "sh" else ""


def words(text):
    return " ".join(text.split())


def assert_is_part_of(shown, whole):
    """The page leaves out fields of an answer, and rounds its numbers."""
    if isinstance(shown, dict):
        for name, value in shown.items():
            assert_is_part_of(value, whole[name])
    elif isinstance(shown, list):
        for pair in zip(shown, whole, strict=True):
            assert_is_part_of(*pair)
    elif isinstance(shown, float):
        assert whole == pytest.approx(shown, rel=1e-4)
    else:
        assert whole == shown


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_every_block_runs_and_prints_what_the_page_shows(clone, page):
    folder, url = clone
    blocks = [found[1:] for found in BLOCK.findall((ROOT / page).read_text("utf-8"))]
    script = "".join(f"{as_shell(*block)}echo '{END_OF_BLOCK}'\n" for block in blocks)
    done = subprocess.run(
        ["bash", "-c", SHELL + script.replace("http://127.0.0.1:8000", url)],
        cwd=folder,
        env=environment({"COLUMNS": 100}),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Traceback" not in done.stderr

    *outputs, _ = done.stdout.split(END_OF_BLOCK)
    for number, (language, shown) in enumerate(blocks):
        if language == "json":
            assert_is_part_of(json.loads(shown), json.loads(outputs[number - 1]))
        elif language == "text":
            printed = words("".join(outputs[:number]))
            parts = re.split(r"\n|\.\.\.", shown)  # three dots mark a cut
            assert [part for part in parts if words(part) not in printed] == []
        else:
            assert language in ("sh", "python")
