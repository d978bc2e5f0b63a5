"""The same APC model in other tools. Each gives the covariates' estimates and standard errors."""

import numpy as np
import pandas as pd

from apc_engine import Fit
from apc_engine.arrays import Floats
from benchmarks.workloads import OUTCOMES, covariates


def factors(frame: pd.DataFrame) -> pd.DataFrame:
    """Age, period and cohort as categories. Merging the first and the middle cohort removes the shared trend."""
    cohort = frame["period"] - frame["age"]
    middle = int(cohort.median())
    time = {"age": frame["age"], "period": frame["period"], "cohort": cohort.where(cohort != middle, cohort.min())}
    return pd.concat([frame[covariates(frame)], pd.DataFrame(time).astype("category")], axis=1)


def glum(frame: pd.DataFrame, design: pd.DataFrame, family: str) -> Floats:
    from glum import GeneralizedLinearRegressor

    y = frame[OUTCOMES[family]].to_numpy(dtype=float)
    model = GeneralizedLinearRegressor(family=family, alpha=0, drop_first=True, robust=False, gradient_tol=1e-8)
    # glum estimates a dispersion for every family, and multiplies the covariance by n / (n - p).
    model.fit(design, y)
    covariance = model.covariance_matrix(design, y, dispersion=1.0 if family == "binomial" else None)
    errors = np.sqrt(np.diagonal(covariance)[1:] * (1 - len(covariance) / len(y)))
    count = _covariate_columns(design)
    return np.column_stack([model.coef_[:count], errors[:count]])


def pyfixest(frame: pd.DataFrame, design: pd.DataFrame, family: str) -> Floats:
    import pyfixest as pf

    # It absorbs collinear factors as they are; merged cohorts would only slow its iterations down.
    data = design.assign(y=frame[OUTCOMES[family]].astype(float), cohort=frame["period"] - frame["age"])
    formula = f"y ~ {' + '.join(design.columns[:-3])} | age + period + cohort"
    options = {"vcov": "iid", "lean": True, "ssc": pf.ssc(k_adj=family == "gaussian")}
    fitted = pf.feols(formula, data, **options) if family == "gaussian" else pf.feglm(formula, data, "logit", **options)
    return np.column_stack([fitted.coef(), fitted.se()])


def statsmodels(frame: pd.DataFrame, design: pd.DataFrame, family: str) -> Floats:
    import statsmodels.api as sm

    y, x = frame[OUTCOMES[family]], dense(design)
    fitted = sm.OLS(y, x).fit() if family == "gaussian" else sm.Logit(y, x).fit(disp=False)
    return np.column_stack([fitted.params, fitted.bse])[: _covariate_columns(design)]


def _covariate_columns(design: pd.DataFrame) -> int:
    return sum(len(c.cat.categories) - 1 if hasattr(c, "cat") else 1 for _, c in design.iloc[:, :-3].items())


def dense(design: pd.DataFrame) -> pd.DataFrame:
    return pd.get_dummies(design, drop_first=True, dtype=float).assign(constant=1.0)


def ours(fit: Fit) -> Floats:
    return np.array([[c.estimate, c.std_error] for c in fit.result.coefficients if c.group == "covariate"])
