"""Sampling weights and diagnostics."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.diagnostic import het_breuschpagan, linear_reset

from apc_engine import ApcError, fit
from tests import dense
from tests.data import OUTCOMES, SPEC, TIME, simulated
from tests.dense import assert_coefficients, codes, named

FAMILIES = {"gaussian": sm.families.Gaussian, "binomial": sm.families.Binomial, "poisson": sm.families.Poisson}


def survey_fit(frame, model, strata, units, outcome, family, exposure=None):
    """Binder's linearisation, written out densely."""
    size = frame[exposure] if exposure else 1
    x, y, weight = dense.design(frame, model), frame[outcome] / size, frame["weight"] * size
    result = sm.GLM(y, x, FAMILIES[family](), var_weights=weight).fit(tol=1e-13, tol_criterion="params", atol=1e-11)
    totals = x.mul(weight * (y - result.mu), axis=0).groupby([strata, units]).sum()
    meat = sum(len(group) * np.cov(group.T) for _, group in totals.groupby(level=0))
    bread = np.linalg.inv(x.T @ x.mul(weight * result.family.variance(result.mu), axis=0))
    return result, bread @ meat @ bread


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("plan", ["weights", "strata", "clusters", "both"])
def test_weighted_fits(plan, outcome):
    frame = simulated(1).assign(region=lambda f: f.index % 3)
    options = {"strata": "region"} if plan in ("strata", "both") else {}
    options |= {"covariance": {"type": "cluster", "column": "site"}} if plan in ("clusters", "both") else {}
    strata = frame["region"] * ("strata" in options)
    units = frame["site"] if "covariance" in options else frame.index
    ours = fit(frame, {"time": TIME, "covariates": ["x", "kind"], "weights": "weight", **OUTCOMES[outcome], **options})
    fits = {model: survey_fit(frame, model, strata, units, **OUTCOMES[outcome]) for model in ("TS", "APC", "AC")}
    assert_coefficients(ours, fits["APC"][0].params, np.sqrt(np.diag(fits["APC"][1])))
    row = named(ours.result.model_table, "AC")
    for comparison, (larger, covariance) in ((row.vs_reference, fits["APC"]), (row.vs_saturated, fits["TS"])):
        assert comparison.wald.statistic == pytest.approx(
            dense.nested_wald(larger, fits["AC"][0], covariance), rel=1e-6
        )
        assert comparison.lr is row.aic is None


def test_the_score_test_keeps_its_size_in_thin_cells_and_has_power():
    def p_value(seed, bump=0.0):
        frame = simulated(seed, per_cell=12)
        frame["y"] += bump * ((frame.age == 22) & (frame.period == 1997))
        result = fit(frame, {**SPEC, "covariates": ["x", "kind"], "weights": "weight"}).result
        assert "wald_oversized" in codes(result)
        return named(result.diagnostics, "saturated_score").p_value

    assert 0.01 <= np.mean([p_value(seed) < 0.05 for seed in range(200)]) <= 0.08
    assert np.mean([p_value(seed, bump=3) < 0.05 for seed in range(20)]) > 0.5


def test_bad_weights():
    frame = simulated(2).assign(region=lambda f: np.minimum(f.index, 1))
    with pytest.raises(ApcError, match="cannot be negative"):
        fit(frame, {**SPEC, "weights": "x"})
    with pytest.raises(ApcError, match="one sampling unit: 0"):
        fit(frame, {**SPEC, "weights": "weight", "strata": "region"})
    result = fit(frame, {**SPEC, "weights": "region"}).result
    assert result.sample.rows_excluded == 1
    assert "zero_weights" in codes(result)


@pytest.mark.parametrize("model", ["APC", "Ad"])
def test_diagnostics(model):
    frame = simulated(3).assign(y=lambda f: np.exp(f.y / 3))
    result = fit(frame, {**SPEC, "covariates": ["x", "kind"], "model": model}).result
    x = dense.design(frame, model)
    theirs, found = dense.fit(frame, x, "y"), {test.name: test for test in result.diagnostics}
    assert found["skewness"].statistic == pytest.approx(len(frame) * stats.skew(theirs.resid) ** 2 / 6)
    assert found["excess_kurtosis"].statistic == pytest.approx(len(frame) * stats.kurtosis(theirs.resid) ** 2 / 24)
    assert found["normality"].statistic == pytest.approx(stats.jarque_bera(theirs.resid).statistic)
    assert found["reset"].statistic == pytest.approx(linear_reset(theirs, 3, use_f=True).fvalue)
    squares = np.column_stack([x, *((frame[c] - frame[c].mean()) ** 2 for c in ("x", "period", "cohort"))])
    varying = dense.full_rank(squares - squares.mean(axis=0))
    white = het_breuschpagan(theirs.resid, sm.add_constant(varying))
    assert (found["heteroskedasticity"].statistic, found["heteroskedasticity"].p_value) == pytest.approx(white[2:4])
    standardised = np.clip(theirs.resid / theirs.resid.std(ddof=0), -5, 5)
    assert [bar.count for bar in result.residual_histogram] == list(np.histogram(standardised, 40, (-5, 5))[0])
    assert not fit(frame, {**SPEC, "diagnostics": False}).result.diagnostics


def test_reset_for_a_logit_is_the_score_test():
    frame = simulated(4)
    result = fit(frame, {"time": TIME, "covariates": ["x", "kind"], **OUTCOMES["logit"]}).result
    theirs = dense.fit(frame, dense.design(frame), **OUTCOMES["logit"])
    eta = theirs.predict(which="linear")
    expected = theirs.model.score_test(theirs.params, exog_extra=np.column_stack([eta**2, eta**3]))[0]
    assert named(result.diagnostics, "reset").statistic == pytest.approx(float(np.squeeze(expected)), rel=1e-6)
