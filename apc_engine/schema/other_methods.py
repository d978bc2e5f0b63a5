"""Options and results of the hierarchical and the interaction method."""

from typing import Annotated, Literal

from pydantic import Field

from apc_engine.schema.base import Answer, AxisName, Comparison, Estimate, Point, Request, Test

Adjustment = Literal["holm", "bonferroni", "fdr_bh", "none"]
CohortClass = Literal[
    "cumulative_advantage",
    "cumulative_disadvantage",
    "converging",
    "compensatory",
    "constant_effects",
    "no_clear_pattern",
]


class HierarchicalOptions(Request):
    """The cross-classified model."""

    effects: Literal["random", "fixed"] = "random"
    """How periods and cohorts are treated."""
    age: Annotated[int, Field(ge=0, le=6)] | Literal["categorical"] = 2
    """The degree of a polynomial in age, centred at its sample mean; or one effect for each age."""


class InteractionOptions(Request):
    """The APC-I model."""

    adjustment: Adjustment = "holm"
    """How each kind of test is adjusted for being made on every cohort."""
    significance: Annotated[float, Field(gt=0, le=0.5)] = 0.05
    """The level at which adjusted p-values classify a cohort."""


class Block(Answer):
    """Levels that `group` forces to have the same effect."""

    axis: AxisName
    """The axis."""
    at: float
    """The group's name."""
    first: float
    """The smallest value in it."""
    last: float
    """The largest value in it."""


class Hierarchical(Answer):
    """The cross-classified model's time effects."""

    effects: Literal["random", "fixed"]
    """As fitted."""
    assumption: str
    """What separates the three trends."""
    block_constraints: list[Block]
    """The groups that hold more than one level."""
    age_centre: float
    """The sample's mean age."""
    variance_period: float | None
    """Null for fixed effects."""
    variance_cohort: float | None
    """Null for fixed effects."""
    variance_residual: float | None
    """Null unless the family is fitted by least squares."""
    age: list[Point]
    """The age effect, summing to zero."""
    period: list[Point]
    """Predicted random effects, or fixed effects that sum to zero."""
    cohort: list[Point]
    """Predicted random effects, or fixed effects that sum to zero."""


class CellInteraction(Estimate):
    """A cell's departure from the age and period main effects."""

    age: float
    """Its age."""
    period: float
    """Its period."""
    cohort: float
    """Its cohort."""


class CohortVerdict(Answer):
    """One cohort's tests."""

    at: float
    """The cohort."""
    cells: int
    """The cells on its diagonal."""
    deviation: Test | None
    """That all its interactions are zero."""
    deviation_p_adjusted: float | None
    """That test's adjusted p-value."""
    average_p_adjusted: float | None
    """The adjusted p-value of its average."""
    slope_p_adjusted: float | None
    """The adjusted p-value of its slope."""
    quadratic_p_adjusted: float | None
    """The adjusted p-value of its curvature."""
    classification: CohortClass | None
    """From the signs of its average and slope. Null without both."""


class Interaction(Answer):
    """Cohort effects as age-by-period interactions."""

    assumption: str
    """What a cohort effect means here."""
    age: list[Point]
    """Main effects, summing to zero."""
    period: list[Point]
    """Main effects, summing to zero."""
    cells: list[CellInteraction]
    """The doubly centred cell effects."""
    global_test: Comparison
    """That there is no interaction. With one row per cell and an unknown variance, `f` is Tukey's test."""
    cohort_average: list[Point]
    """Each cohort's mean interaction."""
    cohort_slope: list[Point]
    """The linear contrast of unit length, for cohorts of two or more cells."""
    cohort_quadratic: list[Point]
    """The quadratic contrast of unit length, for cohorts of three or more cells."""
    cohorts: list[CohortVerdict]
    """Each cohort's tests and class."""
    adjustment: Adjustment
    """How p-values were adjusted."""
