"""What must not change an answer."""

import numpy as np
import pandas as pd
import pytest

from apc_engine import fit
from tests.data import OUTCOMES, SHAPES, SPEC, TIME, simulated


def numbers(fitted):
    return fitted.coefficients()[["estimate", "std_error"]]


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_row_order_and_time_labels(outcome):
    frame, spec = simulated(1), {"time": TIME, "covariates": ["kind", "x"], **OUTCOMES[outcome]}
    moved = frame.sample(frac=1, random_state=1).assign(period=lambda f: 5 * f.period - 37.5)
    moved["age"] = [f"{5 * age}-{5 * age + 4}" for age in moved["age"]]
    before, after = fit(frame, spec), fit(moved, spec)
    np.testing.assert_allclose(numbers(after), numbers(before), rtol=1e-7, atol=1e-10)
    pd.testing.assert_frame_equal(after.model_table(), before.model_table(), rtol=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_linear_trend_leaves_accelerations_alone(shape):
    frame = simulated(2, shape)
    tilted = frame.assign(y=frame.y + 7 + 3 * frame.age - 2 * frame.period + 0.5 * frame.cohort)
    before, after = (numbers(fit(data, SPEC)).filter(like="dd_", axis=0) for data in (frame, tilted))
    np.testing.assert_allclose(after, before, atol=1e-9)


@pytest.mark.parametrize("axes", [("age", "cohort"), ("period", "cohort"), ("age", "period", "cohort")])
def test_any_two_time_columns(axes):
    frame = simulated(3, "trimmed")
    pd.testing.assert_frame_equal(
        numbers(fit(frame, {**SPEC, "time": {a: a for a in axes}})), numbers(fit(frame, SPEC))
    )


def test_a_covariate_s_units_and_origin():
    frame, spec = simulated(4), {"time": TIME, "covariates": ["x"], **OUTCOMES["logit"]}
    before, after = numbers(fit(frame, spec)), numbers(fit(frame.assign(x=1e6 * frame.x + 1e12), spec))
    after.loc["x"] *= 1e6
    np.testing.assert_allclose(after.drop("level"), before.drop("level"), rtol=1e-7)


def test_trials_are_the_same_as_single_rows():
    frame = simulated(5)
    table = frame.groupby(["age", "period"], as_index=False).agg(hits=("event", "sum"), trials=("event", "size"))
    single, grouped = (
        fit(frame, {"time": TIME, **OUTCOMES["logit"]}),
        fit(table, {"time": TIME, **OUTCOMES["binomial"]}),
    )
    np.testing.assert_allclose(numbers(single), numbers(grouped), rtol=1e-7)


def test_a_hundred_by_hundred_table_keeps_its_digits():
    frame = simulated(6, first=100, second=100, per_cell=1)
    frame["y"] = 1e4 + 0.5 * frame.age**2 + 0.25 * (frame.cohort - 2000) ** 2
    table = fit(frame, {**SPEC, "compare": False}).coefficients()
    for axis, expected in (("age", 1), ("period", 0), ("cohort", 0.5)):
        np.testing.assert_allclose(table.loc[table["group"] == axis, "estimate"], expected, atol=1e-9)
