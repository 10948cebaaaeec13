"""Assembles the Lua scripts. The first argument of a script names the operation to run."""

import re
from importlib.resources import files

from worker.store.records import FORMAT

WAKE_QUEUE = "cpso:wake"
"""Celery's queue. A message says only that there may be a job to take."""
STEP_QUEUE = "cpso:wake-steppers"
"""Celery's other queue. A message says only that a search over outputs may need a step."""
ENDINGS = "cpso:endings"
"""The channel that announces the id of each job or study that ends."""
POINTS_OF = "points "
"""Before a job's id on that channel: the job may have new points to hand out."""
BUCKETS = (10, 50, 250, 1_000, 5_000, 15_000, 60_000, 300_000, 1_800_000)
"""Upper bounds of the histograms of wait and run times, in milliseconds."""


def _script(flags: str, *parts: str) -> str:
    folder = files("worker.store") / "lua"
    source = "\n".join((folder / f"{part}.lua").read_text("utf-8") for part in ("keys", *parts))
    commands = sorted(set(re.findall(r"\bcall\(('[A-Z]+'),", source)))
    return "\n".join(
        [
            f"#!lua flags=no-cluster{flags}",
            f"local FORMAT, WAKE_QUEUE, ENDINGS = {FORMAT}, '{WAKE_QUEUE}', '{ENDINGS}'",
            f"local STEP_QUEUE, POINTS_OF = '{STEP_QUEUE}', '{POINTS_OF}'",
            f"local BUCKETS = {{ {', '.join(map(str, BUCKETS))} }}",
            f"local COMMANDS = {{ {', '.join(commands)} }}",
            source,
            "return operation[ARGV[1]](unpack(ARGV, 2))",
        ]
    )


_WRITING = ("rights", "quota", "outbox", "history", "steps", "lifecycle", "trials")

READ = _script(",allow-oom", "read")
"""Not flagged as read-only, so that a primary that has become a replica refuses it as stale."""
READ_ONLY = _script(",no-writes", "read")
"""For a primary that refuses all writes, as when it cannot save."""
ADMIT = _script("", *_WRITING, "admit", "ask")
CHANGE = _script(",allow-oom", *_WRITING, "tell", "stepping", "change", "deliver")
