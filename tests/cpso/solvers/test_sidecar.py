"""A turn in the sidecar may run while its caller does something else."""

import math
import threading

import psutil
import pytest

from cpso.model.pausing import never
from cpso.solvers import sidecar
from cpso.solvers.messages import Order
from cpso.solvers.scip import Prices, ScipTask
from cpso.solvers.sidecar import Conversation


def task(variables, work):
    """An equation in whole numbers with no solution, which takes ever longer to show."""
    names = [f"<x{j}>" for j in range(variables)]
    lines = ["STATISTICS", "Problem name : p", "OBJECTIVE", "Sense : minimize", "VARIABLES"]
    lines += [f"[binary] {name}: obj=0, original bounds=[0,1]" for name in names]
    terms = " ".join(f"+{1000 + math.sqrt(j + 2)!r}{name}" for j, name in enumerate(names))
    lines += ["CONSTRAINTS", f"[linear] <c>: {terms} == {500 * variables + 500.123};", "END\n"]
    return ScipTask("\n".join(lines), variables, False, Prices(1, 1, 1, 1), 600, Order(work))


def close_and_wait(conversation):
    before = set(threading.enumerate())
    conversation.close()
    for thread in set(threading.enumerate()) - before:
        thread.join()


def test_a_turn_that_was_begun_earlier_gives_the_same_report():
    early, late = (Conversation(task(4, math.inf), never) for _ in range(2))
    early.begin()
    assert early.has_begun and not late.has_begun
    report = late.turn()
    assert (report.ended, report.bound) == (True, math.inf)
    assert early.turn() == report


@pytest.mark.parametrize("work", [0, math.inf])
def test_a_turn_that_nobody_waits_for_leaves_no_busy_process(work, monkeypatch):
    monkeypatch.setattr(sidecar, "_LAST_MOMENT", 0.0 if work else 600.0)
    monkeypatch.setattr(sidecar, "_MOST_IDLE", 100)
    conversation = Conversation(task(400, work), never)
    conversation.begin()
    process = conversation._process
    close_and_wait(conversation)
    assert (process in sidecar._idle) == psutil.pid_exists(process.pid) == (not work)
    assert Conversation(task(4, math.inf), never).turn().bound == math.inf
