"""`cpso STUB -AMPL`, which is how a modelling tool runs a solver: STUB.nl in, STUB.sol out."""

import os
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from app.cli.ampl_options import read_options
from app.cli.exit_status import BAD_INPUT, Unsolved
from app.cli.solve_session import faults_reported, solve_document
from app.cli.terminal import print_note
from cpso.formats.nl.sol import message, result_code, sol_text
from cpso.formats.nl.translation import translate
from cpso.schema.problem import Problem
from cpso.schema.result import Result


def solve_stub(words: Sequence[str]) -> int:
    """The status is 0 whenever there is a .sol file, since tools read it only then."""
    if not words:
        print_note("Name the model: cpso STUB[.nl] -AMPL [name=value ...]")
        return BAD_INPUT
    stub = words[0].removesuffix(".nl")
    model_file, answer_file = Path(f"{stub}.nl"), Path(f"{stub}.sol")
    try:
        with faults_reported(str(model_file)):
            data = model_file.read_bytes()
            answer_file.unlink(missing_ok=True)  # an old answer must not pass for this run's
            options = read_options(os.environ.get("cpso_options", ""), *words[1:])  # noqa: SIM112
            model = translate(data, model_file, objective=options.objective)
        document = model.document | {"settings": options.settings}
        problem, result = solve_document(document, str(model_file), options.url, "all")
    except Unsolved as error:
        return error.status
    duals = model.duals(_prices(problem, result))
    outcome = message(f"cpso {version('cpso')}", result, duals)
    print(outcome)
    text = sol_text(
        model.header, outcome, duals, model.point(result), model.objective, result_code(result)
    )
    try:
        answer_file.write_text(text, "ascii")
    except OSError as error:
        print_note(f"Cannot write {answer_file}: {error.strerror}. Use another folder.")
        return BAD_INPUT
    return 0


def _prices(problem: Problem, result: Result) -> Sequence[float | None]:
    prices = [constraint.shadow_price for constraint in result.constraints]
    if None not in prices or not result.feasible or result.stop_reason != "converged":
        return prices
    from app.cli.ampl_duals import kkt_prices  # a run on a service needs no solver until here

    return kkt_prices(problem, result) or prices
