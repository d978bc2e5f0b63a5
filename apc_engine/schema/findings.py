"""The parts of a result that answer the options in `options`."""

from typing import Literal

from apc_engine.schema.base import Answer, AxisName, Comparison, Detrended, Point


class Bin(Answer):
    """One bar of a histogram of standardised residuals. The two outer bars take in the tails."""

    lower: float
    """Where it starts."""
    upper: float
    """Where it ends."""
    count: int
    """The residuals in it."""
    expected: float
    """The count that normal errors would give."""


class PanelSummary(Answer):
    """The panel's shape, and how its variance divides."""

    estimator: Literal["pooled", "random", "fixed"]
    """As fitted."""
    two_stage: bool
    """Whether a second stage estimated what is constant within a person."""
    persons: int
    """The number of people."""
    periods_min: int
    """The fewest rows that a person has."""
    periods_mean: float
    """The mean number of rows."""
    periods_max: int
    """The most rows that a person has."""
    balanced: bool
    """Whether everyone is seen in every period."""
    variance_individual: float | None = None
    """The variance of the person effects (Swamy-Arora). Null for a pooled fit."""
    variance_idiosyncratic: float | None = None
    """The variance within a person. Null for a pooled fit."""
    r_squared_within: float | None = None
    """The squared correlation of outcome and fit, both less their person means."""
    r_squared_overall: float | None = None
    """The squared correlation of outcome and fit, without person effects."""


class NamedComparison(Comparison):
    """A restricted model tested against the model without the restriction."""

    name: str
    """Which restriction."""
    null_hypothesis: str
    """What it says, in words."""


class SampleCurves(Answer):
    """One sample of a joint fit."""

    name: str
    """The sample."""
    observations: int
    """Its share of the observations."""
    detrended: Detrended
    """Its own effects."""


class SampleDifference(Answer):
    """A sample's effects less the reference sample's, detrended over the levels that both have."""

    name: str
    """The sample."""
    age: list[Point]
    """The difference in the age effect."""
    period: list[Point]
    """The difference in the period effect."""
    cohort: list[Point]
    """The difference in the cohort effect."""


class JointSamples(Answer):
    """What a joint fit says of its samples."""

    reference: str
    """The sample that differences are taken from."""
    curves: list[SampleCurves]
    """Each sample."""
    differences: list[SampleDifference]
    """Each sample but the reference."""
    tests: list[NamedComparison]
    """That the `age`, `period` or `cohort` accelerations are common, and that `all` are."""


class EstimatePath(Answer):
    """One coefficient across the refits in which it appears."""

    name: str
    """The coefficient."""
    group: str
    """The part of the model that it belongs to."""
    path: list[Point]
    """Its estimates; `at` is the outermost level that the fit kept."""


class StabilityPaths(Answer):
    """Accelerations and covariates as an axis is trimmed. The plane is left out: trimming moves its anchor."""

    axis: AxisName
    """The trimmed axis."""
    paths: list[EstimatePath]
    """The first point of each is the whole sample's."""
