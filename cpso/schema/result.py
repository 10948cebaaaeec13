"""What a run gives back. Numbers that are not finite are None."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, model_validator

from cpso.schema import display
from cpso.schema.errors import Fault

StopReason = Literal["converged", "target", "generations", "time_limit", "unbounded", "cancelled"]
Verdict = Literal["optimal", "locally_optimal", "feasible", "infeasible", "unbounded", "unknown"]
Range = Annotated[list[float | None], Field(min_length=2, max_length=2)]
_BOUND = "No feasible point is better than this. Null if no such value is known"


def weakest_verdict(feasible: bool) -> Verdict:
    """All that can be said of a point that nothing has examined."""
    return "feasible" if feasible else "unknown"


class Progress(BaseModel):
    """The best point's standing after a generation."""

    generation: int
    evaluations: int
    elapsed: float = Field(description="Seconds of solving")
    objective: float | None
    violation: float | None = Field(description="The largest violation of any constraint")
    feasible: bool
    bound: float | None = Field(default=None, description=_BOUND)


class Frame(BaseModel):
    """Where the swarm of a two-variable problem stood in one generation."""

    generation: int
    positions: list[tuple[float, float]]
    best: tuple[float, float]


class ConstraintReport(BaseModel):
    name: str = Field(description="As given, or c1, c2, … by position; demand[3,7] in a family")
    expression: str
    slack: float | None = Field(description="The room left; negative when violated")
    satisfied: bool
    active: bool
    shadow_price: float | None = Field(
        default=None,
        description="Change of the optimal objective per unit rise of the constant side",
    )
    value: float | None = Field(
        default=None, description="The side that is not constant, at x; or else the left side"
    )
    limit: float | None = Field(
        default=None, description="The other side, at x. Of a chain, that of its tightest link"
    )
    price_range: Range | None = Field(
        default=None,
        description="For a linear program: the values of `limit` between which the shadow price "
        "holds. An open end is null",
    )


class Evaluation(BaseModel):
    """The objective and the constraints at one point."""

    feasible: bool
    objective: float | None
    violation: float | None = Field(description="The largest violation of any constraint")
    x: dict[str, Any] = Field(description="A number, or nested arrays, for each variable")
    definitions: dict[str, Any] = Field(
        default_factory=dict, description="The value of each definition, within a bound on size"
    )
    constraints: list[ConstraintReport]
    message: str

    def __str__(self) -> str:
        return display.point_text(self, display.point_headline(self))

    def _repr_html_(self) -> str:
        return display.point_html(self)

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """What IPython shows in a terminal, and saves in a notebook beside the tables."""
        printer.text(str(self))


class FitReport(BaseModel):
    """How well a fit matches its data, and how well the data determine its variables."""

    standard_errors: dict[str, Any] = Field(description="Shaped like x; null where there is none")
    correlation: list[list[float | None]] | None = Field(
        description="Between the variables, in the order of x; null for more than 100"
    )
    r_squared: float | None
    residual_sd: float | None
    degrees_of_freedom: int


class FrontPoint(BaseModel):
    objectives: list[float] = Field(description="In the order, sense and units of the request")
    x: dict[str, Any]


class Result(Evaluation):
    """The best point of a run."""

    verdict: Verdict = Field(description="What is known about the point, or about the problem")
    bound: float | None = Field(default=None, description=_BOUND)
    gap: float | None = Field(
        default=None, description="The relative distance between objective and bound"
    )
    proof: str | None = Field(
        default=None, description="How an optimal or infeasible verdict was proved, in a word"
    )
    warnings: list[Fault] = Field(
        default_factory=list, description="About the request, and about the answer"
    )
    constraints_omitted: int = Field(default=0, description="Left out of a long list")
    reduced_costs: dict[str, Any] | None = Field(
        default=None,
        description="Shaped like x: change of the optimal objective per unit rise of the bound "
        "that the variable is at. 0 between its bounds, and null where it is not known",
    )
    costs: dict[str, Any] | None = Field(
        default=None,
        description="For a linear program, shaped like x: the objective's coefficients",
    )
    cost_ranges: dict[str, Any] | None = Field(
        default=None,
        description="For a linear program, shaped like x: [low, high] of each coefficient, "
        "between which x stays optimal. An open end is null",
    )
    sensitivity_omitted: bool = Field(
        default=False,
        description="The model is large, so reduced costs and ranges come with constraints=all",
    )
    conflict: list[str] = Field(
        default_factory=list,
        description="If not feasible: constraints that could not be satisfied together",
    )
    conflicting_bounds: list[str] = Field(
        default_factory=list,
        description="If proved infeasible: the bounds that the conflict needs, such as x <= 5",
    )
    outputs: dict[str, Any] | None = Field(
        default=None, description="For a problem with `outputs`: what was told for `x`"
    )
    fit: FitReport | None = Field(default=None, description="For a problem with `fit`")
    front: list[FrontPoint] | None = Field(
        default=None,
        description="For a problem with `objectives`: feasible points, none beaten by another",
    )
    stop_reason: StopReason | None = Field(description="Null while the run goes on")
    generations: int
    evaluations: int
    elapsed: float
    seed: int | None = Field(default=None, description="Give it in the settings to repeat the run")

    def __str__(self) -> str:
        return display.result_text(self)

    def _repr_html_(self) -> str:
        return display.result_html(self)

    @property
    def is_abridged(self) -> bool:
        """Whether asking for all constraints would add anything."""
        return bool(self.constraints_omitted) or self.sensitivity_omitted

    @model_validator(mode="before")
    @classmethod
    def _with_a_verdict(cls, fields: Any) -> Any:
        """A result of the first release has none."""
        if isinstance(fields, dict) and "verdict" not in fields:
            return fields | {"verdict": weakest_verdict(bool(fields.get("feasible")))}
        return fields


class ModelSize(BaseModel):
    variables: int = Field(description="Each element of an array counted")
    discrete_variables: int
    constraints: int = Field(description="Each member of a family counted")
    equalities: int
    terms: int = Field(description="Operations in one evaluation")
    objectives: int | None = Field(
        default=None, description="0, 1, or those of a front. Null if an earlier release stored it"
    )


class Landscape(BaseModel):
    """A two-variable problem on a grid. Row j, column i is the point (xs[i], ys[j])."""

    names: tuple[str, str]
    xs: list[float]
    ys: list[float]
    objective: list[list[float | None]]
    inequality: list[list[float | None]] | None = Field(
        description="The largest scaled excess over an inequality: all hold where it is at most 0"
    )
    equalities: list[list[list[float | None]]] = Field(
        description="For each of the first equalities, its residual: it holds on the 0 contour"
    )
