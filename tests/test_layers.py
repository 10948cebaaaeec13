"""Imports point one way, with no circle between folders."""

import ast
from collections import defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ["app", "worker", "cpso"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
            yield from (".".join(filter(None, [*above, node.module, a.name])) for a in node.names)


@cache
def module_of(name):
    """The parts of a dotted name that are folders and a file."""
    parts = tuple(name.split("."))
    while not (ROOT.joinpath(*parts).is_dir() or ROOT.joinpath(*parts).with_suffix(".py").exists()):
        parts = parts[:-1]
    return parts


def is_file(parts, depth):
    return not ROOT.joinpath(*parts[: depth + 1]).is_dir()


@pytest.fixture(scope="module")
def imports():
    return {
        (path.relative_to(ROOT).with_suffix("").parts, module_of(name))
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        for name in imported(path)
        if name.split(".")[0] in PACKAGES
    }


def test_the_service_uses_the_worker_and_both_use_the_library(imports):
    assert imports
    assert [(a, b) for a, b in imports if PACKAGES.index(b[0]) < PACKAGES.index(a[0])] == []


def test_no_circle_passes_through_a_folder(imports):
    """Among the files and the sub-folders of each folder, with all that is in those."""
    needs = defaultdict(set)
    for source, target in imports:
        depth = next(
            (k for k, (a, b) in enumerate(zip(source, target, strict=False)) if a != b), None
        )
        if depth is not None and not (is_file(source, depth) and is_file(target, depth)):
            needs["/".join(source[: depth + 1])].add("/".join(target[: depth + 1]))
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))
