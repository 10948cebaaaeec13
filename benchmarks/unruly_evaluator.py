"""An evaluator that stalls, answers late and repeats itself, for benchmarks/trial_chaos.py.

    python unruly_evaluator.py JOB_URL LEASE

It prints a line of JSON for each trial that it is given, and for each answer to a tell. It needs
only the standard library, so that it starts quickly after each kill.
"""

import json
import random
import sys
import time
import uuid
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

DIRECT = build_opener(ProxyHandler({}))


def call(method, url, document=None):
    """The status and the reply, once the service is there to give one."""
    body = None if document is None else json.dumps(document).encode()
    request = Request(url, body, {"Idempotency-Key": uuid.uuid4().hex}, method=method)
    while True:
        try:
            with DIRECT.open(request, timeout=10) as reply:
                return reply.status, json.load(reply)
        except HTTPError as refusal:
            if refusal.code != 503:
                return refusal.code, None
        except (OSError, HTTPException):
            pass
        time.sleep(0.3)


def note(**facts):
    sys.stdout.write(json.dumps(facts) + "\n")
    sys.stdout.flush()


def result_at(x):
    if random.random() < 0.05:
        return {"error": f"The mesh collapsed ({uuid.uuid4()})."}
    # The stamp tells this answer from another evaluator's to the same trial.
    return {"outputs": {"cost": sum((value - 1) ** 2 for value in x), "stamp": random.random()}}


def main(job, lease):
    while True:
        _, batch = call("POST", f"{job}/trials?lease={lease}&wait=2")
        if batch["status"] != "running":
            return
        for trial in batch["trials"]:
            note(given=trial["id"], x=trial["x"])
            is_late = random.random() < 0.05
            time.sleep(lease * random.uniform(1, 2) if is_late else random.uniform(0.05, 0.5))
            result = result_at(trial["x"]["x"])
            for _ in range(random.choice([1, 1, 2, 3])):
                status, _ = call("PUT", f"{job}/trials/{trial['id']}", result)
                note(told=trial["id"], result=result, status=status, late=is_late)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
