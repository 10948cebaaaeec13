"""What `cpso work` does: evaluates the trials of a job that someone has submitted."""

import argparse

from app.cli.exit_status import BAD_INPUT, INTERRUPTED, NO_RESULT, Unsolved
from app.cli.simulation import Simulation, simulate_for
from app.cli.solve_output import print_result
from app.cli.solve_session import RETRY_EVALUATED, RETRY_SUBMITTING
from app.cli.terminal import print_note
from app.cli.watcher import Watcher
from cpso.client.client import Client
from cpso.client.transport import ServiceError
from cpso.schema.jobs import Status


def work_on_job(args: argparse.Namespace) -> int:
    try:
        return _work(args)
    except Unsolved as error:
        return error.status
    except ValueError as error:  # the address, the key or the id is malformed
        print_note(str(error))
        return BAD_INPUT
    except ServiceError as error:
        print_note(str(error))
        return NO_RESULT


def _work(args: argparse.Namespace) -> int:
    with Client(args.url, retry_for=RETRY_SUBMITTING) as client:
        job = client.job(args.job)
        problem = client.problem(job)
    if not problem.outputs:
        print_note("This job has no outputs, so the service needs no evaluator for it.")
        return BAD_INPUT
    with Client(args.url, retry_for=RETRY_EVALUATED) as client:
        if not job.status.finished:
            job = simulate_for(client, job, problem, Simulation.from_options(args), Watcher())
    if not job.status.finished:
        print_note("Stopped. The job goes on, and waits for evaluators.")
        return INTERRUPTED
    print_note(f"The job has ended as {job.status}. {job.error or ''}")
    if job.result:
        print_result(problem, job.result)
    return NO_RESULT if job.status == Status.FAILED else 0
