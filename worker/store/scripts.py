"""Assembles the Lua scripts. The first argument of a script names the operation to run."""

from importlib.resources import files

from worker.store.records import FORMAT

WAKE_QUEUE = "cpso:wake"
"""Celery's queue. A message says only that there may be a job to take."""
ENDINGS = "cpso:endings"
"""The channel that announces the id of each job or study that ends."""
BUCKETS = (10, 50, 250, 1_000, 5_000, 15_000, 60_000, 300_000, 1_800_000)
"""Upper bounds of the histograms of wait and run times, in milliseconds."""


def _script(flags: str, *parts: str) -> str:
    folder = files("worker.store") / "lua"
    return "\n".join(
        [
            f"#!lua flags={flags}",
            f"local FORMAT, WAKE_QUEUE, ENDINGS = {FORMAT}, '{WAKE_QUEUE}', '{ENDINGS}'",
            f"local BUCKETS = {{ {', '.join(map(str, BUCKETS))} }}",
            *((folder / f"{part}.lua").read_text("utf-8") for part in ("keys", *parts)),
            "return operation[ARGV[1]](unpack(ARGV, 2))",
        ]
    )


READ = _script("no-cluster,no-writes", "read")
ADMIT = _script("no-cluster", "lifecycle", "admit")
CHANGE = _script("no-cluster,allow-oom", "lifecycle", "change")
