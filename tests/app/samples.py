"""Problems whose behaviour the service's tests rely on, and the requests that they all make."""

import subprocess

from benchmarks.deployment import CPSO, environment, eventually

P7 = {
    "name": "p7",
    "variables": {"x1": [0, None], "x2": [0, None]},
    "maximize": "-2*x1^2 + 2*x1*x2 - 2*x2^2 + 4*x1 + 6*x2",
    "constraints": ["2*x1^2 - x2 <= 0", "x1 + 5*x2 <= 5"],
}
RUGGED = {
    "variables": {"x": {"shape": [30], "lower": -500, "upper": 500}},
    "minimize": "sum(x[i] * sin(sqrt(abs(x[i]))) for i in range(30))",
}


def bowl(**settings):
    """Ends in milliseconds. The optimum is 3, at x = 1 and y = 2."""
    return {
        "variables": {"x": [-5, 5], "y": [-5, 5]},
        "parameters": {"floor": 3},
        "minimize": "(x - 1)^2 + (y - 2)^2 + floor",
        "settings": {"method": "cpso", "generations": 30, "population": 10, "seed": 1} | settings,
    }


def endless(**settings):
    """Runs until it is cancelled or its time is up: it never reaches its target."""
    fixed = {"method": "cpso", "generations": 10**9, "target": -1e9, "time_limit": 60, "seed": 1}
    return RUGGED | {"settings": fixed | settings}


def submit(http, problem, **options):
    """The new job's path."""
    return http.post("/v1/jobs", json=problem, **options).raise_for_status().headers["Location"]


def solve(http, problem):
    return http.post("/v1/jobs?wait=60", json=problem).raise_for_status().json()


def job_when(http, path, condition, seconds=60):
    def satisfied():
        reply = http.get(path)
        return reply.is_success and condition(reply.json()) and reply.json()

    return eventually(satisfied, seconds)


def when_running(http, path, attempts=1):
    return job_when(
        http, path, lambda j: j["status"] == "running" and j["attempts"] == attempts and j["result"]
    )


def when_finished(http, path):
    return job_when(http, path, lambda job: job["finished_at"])


def refusal(*arguments, **env):
    """The one line with which a `cpso` command declines to start."""
    command = [CPSO, *map(str, arguments)]
    done = subprocess.run(command, env=environment(env), capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    [line] = done.stderr.splitlines()
    return line


def faults(reply):
    """A 422's details by pointer."""
    assert reply.status_code == 422, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    return {fault["pointer"]: fault["detail"] for fault in reply.json()["errors"]}


def simulated(**settings):
    """Has outputs, which `simulate` gives. The optimum is 3, at x = 1 and y = 2."""
    return {
        "variables": {"x": [-5, 5], "y": [-5, 5]},
        "outputs": {"cost": {}, "loads": {"shape": [2]}},
        "minimize": "cost + 3",
        "constraints": ["loads <= 4", "x + y <= 6"],
        "settings": {"evaluations": 30, "seed": 1} | settings,
    }


def simulate(x):
    return {"cost": (x["x"] - 1) ** 2 + (x["y"] - 2) ** 2, "loads": [x["x"], x["y"]]}


def ask(http, path, **query):
    """The trials that the job at this path hands out."""
    reply = http.post(f"{path}/trials", params={"wait": 30} | query)
    return reply.raise_for_status().json()["trials"]


def tell(http, path, trial, **body):
    """The reply to telling this body, or else the trial's true outputs."""
    return http.put(f"{path}/trials/{trial['id']}", json=body or {"outputs": simulate(trial["x"])})


def evaluate_all(http, path):
    """Evaluates one trial at a time, and gives the job once it has ended."""
    while trials := ask(http, path):
        tell(http, path, trials[0]).raise_for_status()
    return when_finished(http, path)
