"""The independent oracle: the textbook's doubly cumulated design, fitted densely by statsmodels."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.linalg import null_space

# Each model's slopes, and the axes that keep their accelerations.
PARTS = {
    **{name: ("ac", name.lower()) for name in ("APC", "AP", "AC", "PC")},
    **{f"{axis}d": ("ac", axis.lower()) for axis in "APC"},
    **{axis: (axis.lower(), axis.lower()) for axis in "APC"},
    **{f"t{axis}": (axis.lower(), "") for axis in "APC"},
    "t": ("ac", ""),
    "1": ("", ""),
}
NAMES = {"a": "age", "p": "period", "c": "cohort"}


def canonical_design(frame, model="APC"):
    """For unit steps. Each acceleration's column is a hinge that opens away from the anchor."""
    age, cohort = frame["age"] - frame["age"].min() + 1, frame["cohort"] - frame["cohort"].min() + 1
    period = age + cohort - 1
    u = (period.min() - 1 + 3) // 2
    index, anchor = {"a": age, "p": period, "c": cohort}, {"a": u, "p": 2 * u - 1, "c": u}
    slopes, curved = PARTS[model]
    columns = {"level": np.ones(len(frame))} | {f"{NAMES[a]}_slope": index[a] - anchor[a] for a in slopes}
    for a in curved:
        shift = int((frame[NAMES[a]] - index[a]).iloc[0])
        for t in range(index[a].min() + 2, index[a].max() + 1):
            hinge = index[a] - (t - 1) if t >= anchor[a] + 2 else (t - 1) - index[a]
            columns[f"dd_{NAMES[a]}[{t + shift}]"] = np.maximum(hinge, 0)
    return pd.DataFrame(columns, index=frame.index).astype(float)


def indicators(frame, *columns):
    return pd.concat([pd.get_dummies(frame[c], prefix=c, dtype=float) for c in columns], axis=1)


def covariate_design(frame):
    return pd.DataFrame({"x": frame["x"], **{f"kind[{level}]": 1.0 * (frame["kind"] == level) for level in "bc"}})


def design(frame, model="APC", covariates=True):
    if model == "TS":
        time = pd.get_dummies(frame["age"] * 10_000 + frame["period"], dtype=float)
    else:
        time = canonical_design(frame, model)
    return pd.concat([time, covariate_design(frame)], axis=1) if covariates else time


def full_rank(matrix):
    """The same column space, for designs with more columns than rank."""
    left, values, _ = np.linalg.svd(np.asarray(matrix, dtype=float), full_matrices=False)
    return left[:, values > 1e-9 * values[0]] * np.sqrt(len(left))


def fit(frame, matrix, outcome, family="gaussian", exposure=None, **options):
    y = frame[outcome]
    if family == "gaussian":
        result = sm.OLS(y, matrix).fit(**options)
    elif family == "binomial":
        y = y if exposure is None else np.column_stack([y, frame[exposure] - y])
        result = sm.GLM(y, matrix, sm.families.Binomial()).fit(tol=1e-13, **options)
    else:
        model = sm.GLM(y, matrix, sm.families.Poisson(), exposure=None if exposure is None else frame[exposure])
        result = model.fit(tol=1e-11, **options)
    # Whether statsmodels drops a null direction or inverts its rounding error depends on the processor.
    assert result.df_resid == len(frame) - len(result.params), "give the oracle a design of full rank"
    return result


def deviance(result):
    return result.deviance if hasattr(result, "deviance") else result.ssr


def wald(values, covariance):
    return float(np.asarray(values) @ np.linalg.solve(covariance, values))


def restrictions(larger_design, smaller_design):
    """The restrictions on a larger design's parameters that give the smaller one."""
    return null_space(np.linalg.lstsq(larger_design, smaller_design, rcond=None)[0].T).T


def nested_wald(larger, smaller, covariance=None):
    maps = restrictions(larger.model.exog, smaller.model.exog)
    covariance = np.asarray(larger.cov_params() if covariance is None else covariance)
    return wald(maps @ larger.params, maps @ covariance @ maps.T)


def assert_coefficients(ours, values, errors, rtol=1e-6):
    table = ours.coefficients().loc[values.index]
    np.testing.assert_allclose(table["estimate"], values, rtol=rtol, atol=1e-8)
    np.testing.assert_allclose(table["std_error"], errors, rtol=rtol)


def codes(answer):
    return {warning.code for warning in answer.warnings}


def message(answer, code):
    return " ".join(warning.message for warning in answer.warnings if warning.code == code)


def values(curve, field="estimate"):
    return np.array([getattr(point, field) for point in curve], dtype=float)


def named(entries, name):
    return next(entry for entry in entries if name in (getattr(entry, "name", None), getattr(entry, "model", None)))
