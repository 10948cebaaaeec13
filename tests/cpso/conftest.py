import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from cpso.engine.observer import Update

PROBLEMS = Path(__file__).parents[2] / "benchmarks" / "problems"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def case():
    """Loads a problem with a known answer, such as "paper/p7"."""
    return lambda name: json.loads((PROBLEMS / f"{name}.json").read_bytes())


class Recorder:
    """An observer that keeps what it is told, and interrupts at the so-manyth poll."""

    wants_checkpoints = True

    def __init__(self, interruption=None, after=0):
        self.updates: list[Update] = []
        self.wanted, self.after = interruption, after

    def interruption(self):
        self.after -= 1
        return self.wanted if self.after < 0 else None

    def update(self, update):
        self.updates.append(update)

    @property
    def entries(self):
        return [entry for update in self.updates for entry in update.entries]


@pytest.fixture
def recorder():
    return Recorder


@pytest.fixture
def quiet_numpy():
    """The driver silences NumPy for a whole run, and the parts beneath it rely on that."""
    with np.errstate(all="ignore"):
        yield
