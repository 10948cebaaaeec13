"""Schemathesis, against our own OpenAPI document."""

import os
import subprocess
import sys
from pathlib import Path

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
    "ignored_auth",
]


def test_generated_requests_get_documented_answers(start_service, tmp_path):
    """For a longer run, set FUZZ_EXAMPLES and FUZZ_SEED."""
    service = start_service(CPSO_API_KEYS="fuzz", CPSO_MAX_TIME_LIMIT=0.05, CPSO_MAX_STUDY_JOBS=10)
    command = [
        *(Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"),
        *("--header", "Authorization: Bearer fuzz", "--checks", ",".join(CHECKS)),
        *("--max-examples", os.environ.get("FUZZ_EXAMPLES", "10")),
        *("--seed", os.environ.get("FUZZ_SEED", "1")),
        *("--request-timeout", "20", "--suppress-health-check", "all", "--no-color"),
    ]
    direct = os.environ | {"no_proxy": "*"}
    done = subprocess.run(command, cwd=tmp_path, env=direct, capture_output=True, text=True)
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    assert [event for event in service.events() if event["level"] == "error"] == []
