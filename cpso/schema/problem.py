"""The request: a problem and its settings, as a client writes them."""

import os
import secrets
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from cpso.schema.fields import (
    MOST_DIMENSIONS,
    AnyCase,
    Data,
    Dimension,
    FromArray,
    LowerBound,
    Measured,
    Members,
    Real,
    Records,
    Sigma,
    UpperBound,
    Whole,
    frames_as_text,
)

Method = Literal["auto", "cpso", "penalty"]
Neighborhood = Literal["dynamic", "global", "ring"]
Loss = Literal["squares", "absolute"]
Sense = Literal["minimize", "maximize"]

DEFAULT_POINTS = 40

# Section 4.1 and Table 1 of the paper.
PAPER_SETTINGS: dict[str, Any] = {
    "population": 50,
    "generations": 1000,
    "c1": 2.0,
    "c2": 2.0,
    "inertia": (0.9, 0.4),
    "max_velocity": 0.1,
}


class Closed(BaseModel):
    """A part of a request. An unknown field is an error, since it is usually a misspelling."""

    model_config = ConfigDict(extra="forbid", frozen=True)


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, int | float | str) else value


def _as_pair(value: Any) -> Any:
    return (value, value) if isinstance(value, int | float | str) else value


def _as_text(value: Any) -> Any:
    """YAML and JSON both turn the expression `0` into a number."""
    is_number = type(value) is float or (type(value) is int and value.bit_length() < 1024)
    return repr(value) if is_number else value


def _as_path(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _tab(value: Any) -> Any:
    return "\t" if value in ("tab", "\\t") else value


Expression = Annotated[str, Field(min_length=1), BeforeValidator(_as_text)]
Label = Annotated[str, Field(max_length=200), BeforeValidator(_as_text)]
Shape = Annotated[
    list[Annotated[Whole, Field(ge=1)]],
    Field(min_length=1, max_length=MOST_DIMENSIONS),
    BeforeValidator(_as_list),
]
Sets = Annotated[
    list[Dimension], Field(min_length=1, max_length=MOST_DIMENSIONS), BeforeValidator(_as_list)
]
Weight = Annotated[Real, Field(ge=0, le=10)]


class Variable(Closed):
    lower: LowerBound = Field(default=None, description="Missing or null is no bound")
    upper: UpperBound = Field(default=None, description="Missing or null is no bound")
    type: Annotated[Literal["continuous", "integer", "binary"], AnyCase] | None = None
    values: Annotated[list[Real], Field(min_length=1), FromArray] | None = Field(
        default=None, description="The only values that the variable may take"
    )
    shape: Shape | None = Field(default=None, description="Makes the variable an array")
    over: Sets | None = Field(
        default=None, description="In place of `shape`: a set or a table for each dimension"
    )
    step: Annotated[Real, Field(gt=0)] | None = Field(
        default=None, description="Allows only `lower` plus a whole number of these"
    )
    start: Data | None = Field(default=None, description="A warm start")


class Output(Closed):
    """A number or an array that the user's own code supplies for each point."""

    shape: Shape | None = Field(default=None, description="Makes the output an array")
    over: Sets | None = Field(
        default=None, description="In place of `shape`: a set or a table for each dimension"
    )


class Known(Closed):
    """An earlier result for the search to build on."""

    x: dict[str, Data] = Field(description="A value for each variable")
    outputs: dict[str, Measured] | None = Field(default=None, description="A value for each")
    error: str | None = Field(default=None, description="In place of `outputs`: why it failed")


def _names_as_outputs(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value
    if not all(isinstance(name, str) for name in value):
        raise ValueError('Write outputs like ["drag", "lift"], or {"stress": {"shape": [4]}}.')
    if len(set(value)) < len(value):
        raise ValueError("An output is listed twice. Remove one.")
    return {name: {} for name in value}


Outputs = Annotated[
    dict[str, Output],
    Field(min_length=1),
    BeforeValidator(_names_as_outputs, json_schema_input_type=dict[str, Output] | list[str]),
]


class Constraint(Closed):
    name: Label | None = None
    expression: Expression


class TableOptions(Closed):
    """What settles a file that has two readings. Each is found from the file if not given."""

    delimiter: Annotated[Literal[",", ";", "\t", "|", " "], BeforeValidator(_tab)] | None = None
    decimal: Literal[".", ","] | None = None
    header: Annotated[Whole, Field(ge=0)] | None = Field(
        default=None, description="The line of the column names. With 0 they are A, B, C, …"
    )
    sheet: Label | None = Field(default=None, description="Of a workbook")
    encoding: Label | None = Field(default=None, description="Of a text file, such as cp1250")
    keep_totals: bool | None = Field(
        default=None,
        description="Read a row that sums up the others as data, and do not leave it out",
    )


class Table(TableOptions):
    """Give exactly one of `csv`, `rows` and `file`."""

    csv: str | None = Field(default=None, description="Delimited text, with the column names")
    rows: Records | None = Field(default=None, description="An object for each row")
    file: Annotated[str, BeforeValidator(_as_path)] | None = Field(
        default=None, description="Read by the command line and Python. The service refuses it"
    )
    key: Label | None = Field(default=None, description="The column that labels the rows")
    skip_incomplete: bool | None = Field(
        default=None, description="Leave out the rows that lack a number which a formula needs"
    )
    note: Annotated[str, Field(max_length=500)] | None = Field(
        default=None, description="What reading a file had to assume. It is shown as a warning"
    )

    @model_validator(mode="before")
    @classmethod
    def _with_one_source(cls, given: Any) -> Any:
        given = frames_as_text(given)
        if isinstance(given, dict) and given.keys() <= cls.model_fields.keys():
            if sum(given.get(source) is not None for source in ("csv", "rows", "file")) != 1:
                raise ValueError("Give a table exactly one of 'csv', 'rows' and 'file'.")
        elif not isinstance(given, dict | cls):
            raise ValueError('Write a table like {"csv": "t,y\\n0,1.5"}, or {"rows": [{"t": 0}]}.')
        return given


class Fit(Closed):
    formula: Expression = Field(description="data ~ model")
    sigma: Sigma | None = Field(
        default=None, description="Each point's standard deviation: numbers, or a formula"
    )
    loss: Annotated[Loss, AnyCase] | None = Field(default=None, description="squares by default")


class Objective(Closed):
    """One of several. Give exactly one of `minimize` and `maximize`."""

    name: Label | None = None
    minimize: Expression | None = None
    maximize: Expression | None = None


class Settings(Closed):
    method: Annotated[Method, AnyCase] = "auto"
    neighborhood: Annotated[Neighborhood, AnyCase] | None = None
    population: Annotated[Whole, Field(ge=2, le=10_000)] | None = None
    generations: Annotated[Whole, Field(ge=1, le=10**9)] | None = None
    c1: Weight | None = Field(default=None, description="Pull towards a particle's own best")
    c2: Weight | None = Field(default=None, description="Pull towards its neighbours' best")
    inertia: Annotated[tuple[Weight, Weight], BeforeValidator(_as_pair)] | None = Field(
        default=None, description="At the first and at the last generation"
    )
    max_velocity: Annotated[Real, Field(gt=0, le=1)] | None = Field(
        default=None, description="A share of each variable's range"
    )
    seed: Annotated[Whole, Field(ge=0, lt=2**53)] | None = None
    time_limit: Annotated[Real, Field(gt=0)] = Field(default=60.0, description="Seconds")
    target: Real | None = Field(default=None, description="Stop at a feasible point this good")
    tolerance: Annotated[Real, Field(ge=0)] = Field(
        default=1e-6, description="The largest absolute violation that counts as feasible"
    )
    gap: Annotated[Real, Field(ge=0, le=1)] | None = Field(
        default=None, description="The relative gap at which a run may stop as optimal: 1e-4"
    )
    absolute_gap: Annotated[Real, Field(ge=0)] | None = Field(
        default=None,
        description="A bound this near to the objective proves it too. Unset, it is chosen from "
        "the objective's scale, and is at most 1e-6",
    )
    prove: bool | None = Field(
        default=None,
        description="Unset: a modest effort. True: until proved or out of time. False: search only",
    )
    points: Annotated[Whole, Field(ge=1, le=1000)] | None = Field(
        default=None, description=f"With `objectives`, the most points to return: {DEFAULT_POINTS}"
    )
    evaluations: Annotated[Whole, Field(ge=1, le=10**9)] | None = Field(
        default=None,
        description="With `outputs`, the most trials. Unset, the run ends when it stops improving",
    )

    def resolved(self) -> Self:
        """These settings with a seed drawn, and the method's fixed defaults written out."""
        defaults: dict[str, Any] = {"seed": secrets.randbelow(2**31)}
        if self.method != "auto":
            neighborhood = "dynamic" if self.method == "cpso" else "global"
            defaults |= PAPER_SETTINGS | {"neighborhood": neighborhood}
        missing = {key: value for key, value in defaults.items() if getattr(self, key) is None}
        return self.model_copy(update=missing)


# A union's tag appears in pydantic's error locations; these cannot be mistaken for a field.
SHORT_FORM, LONG_FORM = "<short form>", "<long form>"


def _form(value: Any) -> str:
    return LONG_FORM if isinstance(value, dict | BaseModel) else SHORT_FORM


VariableForm = Annotated[
    Annotated[tuple[LowerBound, UpperBound], FromArray, Tag(SHORT_FORM)]
    | Annotated[Variable, Tag(LONG_FORM)],
    Discriminator(_form),
]
ConstraintForm = Annotated[
    Annotated[Expression, Tag(SHORT_FORM)] | Annotated[Constraint, Tag(LONG_FORM)],
    Discriminator(_form),
]
FitForm = Annotated[
    Annotated[Expression, Tag(SHORT_FORM)] | Annotated[Fit, Tag(LONG_FORM)], Discriminator(_form)
]


class Problem(Closed):
    """A constrained problem. With no objective, any point that meets the constraints will do."""

    name: Label | None = None
    sets: dict[str, Members] | None = None
    tables: dict[str, Table] | None = None
    variables: dict[str, VariableForm] = Field(min_length=1)
    outputs: Outputs | None = Field(
        default=None, description="Values that your own code supplies. Formulas use them by name"
    )
    parameters: dict[str, Data] = Field(default_factory=dict)
    definitions: dict[str, Expression] = Field(default_factory=dict)
    minimize: Expression | None = None
    maximize: Expression | None = None
    fit: FitForm | None = Field(
        default=None, description="In place of `minimize`: data ~ model, as in y ~ a*exp(-b*t)"
    )
    objectives: list[Objective] | None = Field(
        default=None, description="Two or three, in place of `minimize`, for their trade-off front"
    )
    constraints: list[ConstraintForm] = Field(default_factory=list)
    known: list[Known] | None = Field(
        default=None, description="With `outputs`: earlier results, which cost no evaluations"
    )
    settings: Settings = Field(default_factory=Settings)

    @property
    def sense(self) -> Sense:
        """That of the objective, or of the first of several."""
        goal = self.objectives[0] if self.objectives else self
        return "minimize" if goal.maximize is None else "maximize"

    def to_document(self) -> dict[str, Any]:
        """Plain JSON data that reads back as this problem."""
        return self.model_dump(mode="json", exclude_unset=True, exclude_none=True)
