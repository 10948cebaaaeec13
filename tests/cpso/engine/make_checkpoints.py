"""Writes the stored checkpoints of today's version: python -m tests.cpso.engine.make_checkpoints

Run it when CHECKPOINT_VERSION has risen, or before that version is released.
"""

import json
from pathlib import Path

from cpso.engine import driver
from cpso.engine.observer import Suspended
from cpso.lowering.checking import check

FOLDER = Path(__file__).with_name("checkpoints")
GENERATION = 30


class HandBack:
    wants_checkpoints = True
    last = None

    def interruption(self):
        return "suspend" if self.last and self.last.progress.generation >= GENERATION else None

    def update(self, update):
        self.last = update


def write(method):
    problem = json.loads((FOLDER / f"1-{method}.json").read_bytes())["problem"]
    # Without a target to miss, a proof would end the run before most heuristics have any state.
    problem["settings"]["target"] = 0
    observer = HandBack()
    try:
        driver.run(check(problem), observer)
    except Suspended:
        progress, checkpoint = observer.last.progress, observer.last.checkpoint.decode()
    else:
        raise SystemExit("The run ended before it was handed back. Lower GENERATION.")
    stored = {"problem": problem, "objective": progress.objective}
    stored |= {"generation": progress.generation, "checkpoint": checkpoint}
    (FOLDER / f"{driver.CHECKPOINT_VERSION}-{method}.json").write_text(json.dumps(stored))


if __name__ == "__main__":
    # So that where the run is handed back does not depend on the clock.
    driver._UPDATE_SECONDS, driver._SUSPEND_GRACE_SECONDS = 0.0, 1e6
    write("auto")
    write("cpso")
