"""The parts of a fit request that go beyond one model of one independent sample."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from apc_engine.schema.base import AXES, AxisName, ColumnName, Number, Request

Scalar = StrictBool | Annotated[StrictInt, Field(ge=-(2**63), le=2**63 - 1)] | float | str
Extrapolation = Literal["I0", "I1", "I2"]


class Panel(Request):
    """People observed in several periods. Each must keep one cohort, and appear once in a period."""

    id: ColumnName
    """The column that names the person."""
    estimator: Literal["pooled", "random", "fixed"]
    """Pooled with errors clustered by person; Swamy-Arora random effects; or fixed effects."""
    two_stage: bool = False
    """Under fixed effects, also estimate what is constant within a person, assuming it unrelated to person effects."""


class ValueAt(Request):
    """A number that belongs to one age, period or cohort."""

    at: Number
    """The level."""
    value: Number
    """The number."""


class Polynomial(Request):
    """The axis's effect is a polynomial."""

    type: Literal["polynomial"]
    """The kind of restriction."""
    degree: Annotated[int, Field(ge=1, le=10)]
    """Its degree."""


class Series(Request):
    """The axis's accelerations are proportional to those of an observed series. Give `column` or `values`."""

    type: Literal["series"]
    """The kind of restriction."""
    column: ColumnName | None = None
    """A column with one value for each level of the axis."""
    values: Annotated[list[ValueAt], Field(min_length=3, max_length=10_000)] | None = None
    """The series itself."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.column is None) == (self.values is None):
            raise ValueError("give the series as either 'column' or 'values'")
        return self


Form = Annotated[Polynomial | Series, Field(discriminator="type")]


class Restrictions(Request):
    """Functional forms for the time effects. Each restricts accelerations only; the plane stays free."""

    age: Form | None = None
    """The form of the age effect."""
    period: Form | None = None
    """The form of the period effect."""
    cohort: Form | None = None
    """The form of the cohort effect."""

    @property
    def forms(self) -> dict[AxisName, Polynomial | Series]:
        return {axis: form for axis in AXES if (form := getattr(self, axis))}

    @property
    def columns(self) -> dict[AxisName, str]:
        return {axis: form.column for axis, form in self.forms.items() if form.type == "series" and form.column}


class Samples(Request):
    """Several samples in one fit. They share the covariates' coefficients and the dispersion."""

    column: ColumnName
    """The column that names each row's sample."""
    reference: Scalar | None = None
    """The sample that differences are taken from. Defaults to the first."""
    common: Annotated[list[AxisName], Field(max_length=3)] = []
    """Axes whose accelerations are fitted as the same in all samples."""


class Stability(Request):
    """Refits that leave out one more level of an axis each."""

    axis: AxisName
    """The axis to trim."""
    trim: Literal["first", "last"] = "last"
    """The end to trim from."""
    steps: Annotated[int, Field(ge=1, le=50)]
    """The number of levels that the last refit leaves out."""


class Smoothing(Request):
    """A penalty on the accelerations: the second-order random walk, with its variance chosen by marginal likelihood."""

    axes: Annotated[list[AxisName], Field(min_length=1, max_length=3)] | None = None
    """Defaults to every axis that has accelerations in the model."""


Interval = Annotated[list[Number], Field(min_length=2, max_length=2)]


class Region(Request):
    """The cells that lie in all the given ranges, ends included."""

    age: Interval | None = None
    """The first and the last age."""
    period: Interval | None = None
    """The first and the last period."""
    cohort: Interval | None = None
    """The first and the last cohort."""


class Bartlett(Request):
    """Harnau's test that the dispersion is the same in separately fitted parts of the table."""

    subsamples: Annotated[list[Region], Field(min_length=2, max_length=20)]
    """Parts that do not overlap."""


class Backtest(Request):
    """Refit without the last periods, and forecast them by each extrapolation."""

    periods: Annotated[int, Field(ge=1, le=50)]
    """The number of periods to hold out."""
