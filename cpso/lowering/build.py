"""Builds the model of a problem, gathering every fault on the way."""

import numpy as np

from cpso.lowering.constraints import Constraints
from cpso.lowering.declarations import Declarations, ReadTables
from cpso.lowering.definitions import Definitions
from cpso.lowering.fit_names import check_fit_names
from cpso.lowering.objectives import Objectives
from cpso.lowering.reader import MOST_WARNINGS, Findings, Reader
from cpso.model.arrays import Mask
from cpso.model.graph import Node, ordered
from cpso.model.model import Model
from cpso.model.outputs import lay_out_outputs
from cpso.model.program import Program
from cpso.model.variables import Variables, lay_out
from cpso.schema.errors import InvalidProblem, pointer, refusal
from cpso.schema.limits import Limits
from cpso.schema.problem import PAPER_SETTINGS, Problem

_MOST_BUILDS = 5  # two are enough, unless a mistake hides a column that has incomplete rows


def build_model(problem: Problem, limits: Limits) -> Model:
    """Which rows of a table are incomplete shows only as formulas use its columns."""
    tables = ReadTables()
    for _ in range(_MOST_BUILDS):
        try:
            model = _build(problem, limits, tables)
            if not tables.have_more_to_skip:
                return model
        except InvalidProblem:
            if not tables.have_more_to_skip:
                raise
    raise refusal("More rows keep proving incomplete. Remove them from the tables.", "tables")


def _build(problem: Problem, limits: Limits, tables: ReadTables) -> Model:
    findings = Findings()
    declarations = Declarations(problem, findings)
    declarations.read_sets()
    declarations.read_tables(tables, limits)
    variables = lay_out(problem, declarations.sets, limits, findings.faults, findings.warnings)
    outputs, domain = None, variables.domain
    if problem.outputs:
        outputs = lay_out_outputs(problem, declarations.sets, variables, limits, findings.faults)
        domain = domain.extended(np.zeros(outputs.size, dtype=bool))
    reader = Reader(findings, declarations.symbols, domain, limits)
    declarations.declare_variables(reader.al, variables)
    if outputs:
        declarations.declare_outputs(reader.al, outputs)
    declarations.declare_parameters(reader.al)
    definitions = Definitions(reader, declarations).build()
    objectives, constraints = Objectives(reader, problem), Constraints(reader)
    objective = objectives.build()
    for position, constraint in enumerate(problem.constraints):
        constraints.add(position, constraint)
    _check_settings(problem, limits, variables.domain.size + constraints.row_count, findings)
    _check_outputs(problem, limits, variables.domain.size, findings)
    check_fit_names(reader, problem, objectives.fit)
    if findings.faults or objective is None:
        raise findings.refusal()
    program = Program(domain, objective, tuple(constraints.rows))
    declarations.report_on_tables()
    others = ordered(goal.node for goal in objectives.goals)
    used = _used_positions(program.nodes + others, domain.size)
    if outputs is None:
        _warn_of_unused(variables, used, findings)
    elif not used[variables.domain.size :].any():
        detail = "Neither the objective nor a constraint uses an output. Use one, or remove them."
        findings.warn("/outputs", detail)
    return Model(
        problem,
        variables,
        program,
        tuple(constraints.families),
        findings.warnings[:MOST_WARNINGS],
        tuple(objectives.goals),
        objectives.fit,
        definitions,
        outputs,
    )


def _check_settings(problem: Problem, limits: Limits, width: int, findings: Findings) -> None:
    settings, refuse = problem.settings, findings.refuse
    if settings.time_limit > limits.time_limit and "time_limit" in settings.model_fields_set:
        refuse("/settings/time_limit", f"Give at most {limits.time_limit:g} seconds.")
    if problem.objectives and settings.method != "auto":
        refuse("/settings/method", "Only 'auto' takes several objectives. Remove this.")
    elif problem.objectives and settings.prove:
        refuse("/settings/prove", "A front cannot be proved. Remove this.")
    elif settings.prove and settings.method != "auto":
        refuse("/settings/prove", "Only the method 'auto' proves. Use it, or remove this.")
    if settings.points is not None and problem.objectives is None:
        refuse("/settings/points", "This is for several 'objectives'. Remove it.")
    if settings.target is not None and problem.objectives is not None:
        refuse("/settings/target", "Several objectives have no one target. Remove it.")
    population = settings.population
    if population is None:
        population = 2 if settings.method == "auto" else PAPER_SETTINGS["population"]
    if population * width > limits.swarm_cells:
        refuse(
            "/settings/population",
            f"A population of {population:,} times {width:,} variables and constraints passes "
            f"the limit of {limits.swarm_cells:,}. Give at most {limits.swarm_cells // width}.",
        )


def _check_outputs(problem: Problem, limits: Limits, variables: int, findings: Findings) -> None:
    """Refuses what needs outputs where there are none, and what cannot go with them."""
    refuse = findings.refuse
    if not problem.outputs:
        advice = "This is for a problem with 'outputs'. Declare them, or remove this."
        if problem.known:
            refuse("/known", f"{advice} For a warm start, give each variable a 'start'.")
        if problem.settings.evaluations is not None:
            refuse("/settings/evaluations", f"{advice} 'time_limit' limits any run.")
        return
    if problem.objectives:
        refuse(
            "/outputs",
            "Outputs are not supported with several objectives. Keep one objective, and make "
            "the others constraints or add them to it with weights.",
        )
    if problem.settings.prove:
        refuse("/settings/prove", "Nothing can be proved about outputs. Remove this.")
    if variables > limits.searched_variables:
        refuse(
            "/variables",
            f"A problem with outputs may have {limits.searched_variables:,} variables, and this "
            f"has {variables:,}. Use fewer, or write the outputs as formulas.",
        )


def _used_positions(nodes: list[Node], size: int) -> Mask:
    used = np.zeros(size, dtype=bool)
    for node in nodes:
        if node.op == "var":
            used[node.data] = True
    return used


def _warn_of_unused(variables: Variables, used: Mask, findings: Findings) -> None:
    if used.all():
        return
    for name, block in variables.blocks.items():
        if len(findings.warnings) < MOST_WARNINGS and not used[block.span].any():
            detail = f"'{name}' is in neither the objective nor a constraint: any value will do."
            findings.warn(pointer("variables", name), detail)
