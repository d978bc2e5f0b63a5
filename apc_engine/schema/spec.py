"""The fit request."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from apc_engine.schema.base import AXES, AxisName, ColumnName, Confidence, Number, Request

FamilyName = Literal["gaussian", "binomial", "poisson"]
ModelName = Literal[
    "APC", "AP", "AC", "PC", "Ad", "Pd", "Cd", "A", "P", "C", "t", "tA", "tP", "tC", "1", "TS",
]  # fmt: skip
Scalar = StrictBool | Annotated[StrictInt, Field(ge=-(2**63), le=2**63 - 1)] | float | str


class Time(Request):
    """The columns that hold time: any two, or all three. Cohort is period minus age."""

    age: ColumnName | None = None
    """Age, duration or development lag. A label such as `15-19` stands for its lower bound."""
    period: ColumnName | None = None
    """Calendar time."""
    cohort: ColumnName | None = None
    """Time of birth, entry or origin."""

    @property
    def columns(self) -> dict[AxisName, str]:
        return {axis: column for axis in AXES if (column := getattr(self, axis)) is not None}

    @model_validator(mode="after")
    def _two_or_three(self) -> Self:
        if len(self.columns) < 2 or len(set(self.columns.values())) < len(self.columns):
            raise ValueError("name different columns for at least two of age, period and cohort")
        return self


class Condition(Request):
    """A condition that a row must meet. A row with no value in the column never meets it."""

    column: ColumnName
    """The column to compare. Numbers are compared with the lower bounds of labels such as `15-19`."""
    op: Literal["==", "!=", "<", "<=", ">", ">=", "between", "in"]
    """The comparison; `between` includes both ends."""
    value: Scalar | Annotated[list[Scalar], Field(min_length=1, max_length=10_000)]
    """One value; `[low, high]` for `between`; a list for `in`."""

    @model_validator(mode="after")
    def _value_suits_op(self) -> Self:
        if isinstance(self.value, list) != (self.op in ("between", "in")):
            raise ValueError("'between' and 'in' take a list; the other operators take one value")
        if self.op == "between" and isinstance(self.value, list) and len(self.value) != 2:
            raise ValueError("'between' takes [low, high]")
        return self


class Grouping(Request):
    """Equal intervals on one axis, each named by its lower bound."""

    width: Annotated[Number, Field(ge=0.001)]
    """The width of an interval."""
    start: Number | None = None
    """The lower bound of any one interval. Defaults to the smallest value."""


class Groups(Request):
    """Coarser intervals. A derived axis with its own entry is computed first and then grouped."""

    age: Grouping | None = None
    """Age intervals."""
    period: Grouping | None = None
    """Period intervals."""
    cohort: Grouping | None = None
    """Cohort intervals."""


class Covariate(Request):
    """A covariate whose coding is chosen rather than read from the column's type."""

    column: ColumnName
    """The column."""
    type: Literal["numeric", "categorical"] | None = None
    """Defaults to categorical for text or when `reference` is given, and to numeric otherwise."""
    reference: Scalar | None = None
    """The level that the others are compared with. Defaults to the first."""

    @model_validator(mode="after")
    def _reference_needs_levels(self) -> Self:
        if self.type == "numeric" and self.reference is not None:
            raise ValueError("a numeric covariate has no reference level; remove 'reference' or 'type'")
        return self


class Covariance(Request):
    """How standard errors are computed."""

    type: Literal["model", "robust", "cluster"]
    """`model` trusts the family's variance; `robust` is HC1; `cluster` allows correlation within `column`."""
    column: ColumnName | None = None
    """The column that names each row's cluster."""

    @model_validator(mode="after")
    def _column_goes_with_cluster(self) -> Self:
        if (self.type == "cluster") != (self.column is not None):
            raise ValueError("give 'column' with type 'cluster', and only with it")
        return self


class Layout(Request):
    """Which rows are used, and where each lies on the Lexis grid."""

    time: Time
    """The time columns."""
    filter: Annotated[list[Condition], Field(max_length=100)] = []
    """Conditions that must all hold."""
    group: Groups = Groups()
    """Coarser intervals for any axis."""


class FitSpec(Layout):
    """A model to fit."""

    outcome: ColumnName
    """The column to explain."""
    family: FamilyName = "gaussian"
    """The outcome's distribution and link."""
    exposure: ColumnName | None = None
    """Binomial trials, Poisson person-time, or the denominator of a rate."""
    model: ModelName | None = None
    """The time effects. Defaults to `APC`."""
    covariates: Annotated[list[ColumnName | Covariate], Field(max_length=500)] = []
    """Other explanatory columns. Text is categorical."""
    covariance: Covariance | None = None
    """Defaults to `model`."""
    compare: bool = True
    """Whether to fit the model's sub-models and the time-saturated model for the model table."""
    confidence: Confidence = 0.95
    """The coverage of the confidence limits."""

    @property
    def covariate_terms(self) -> list[Covariate]:
        return [Covariate(column=term) if isinstance(term, str) else term for term in self.covariates]

    @property
    def covariance_type(self) -> Literal["model", "robust", "cluster"]:
        return self.covariance.type if self.covariance else "model"

    @property
    def cluster(self) -> str | None:
        return self.covariance.column if self.covariance else None

    @property
    def columns(self) -> list[str]:
        """Every column that the fit reads."""
        return list(dict.fromkeys([*self.required_columns, *(condition.column for condition in self.filter)]))

    @property
    def required_columns(self) -> list[str]:
        """The columns in which a row needs a value to be used."""
        names = [*self.time.columns.values(), self.outcome, self.exposure, self.cluster]
        names += [term.column for term in self.covariate_terms]
        return list(dict.fromkeys(name for name in names if name is not None))

    @model_validator(mode="after")
    def _covariates_are_distinct(self) -> Self:
        names = [term.column for term in self.covariate_terms]
        if len(set(names)) < len(names) or self.outcome in names:
            raise ValueError("list each covariate once, and do not list the outcome among them")
        return self
