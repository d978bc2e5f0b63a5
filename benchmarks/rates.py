"""The whole Poisson table of a national mortality table, beside one dense statsmodels fit."""

from functools import partial

import numpy as np
import statsmodels.api as sm

from apc_engine import fit
from benchmarks import peers, workloads
from benchmarks.measure import agree, duration, faster, report, timed


def run() -> None:
    frame = workloads.rates()
    spec = {"time": workloads.TIME, "outcome": "deaths", "exposure": "exposure", "family": "poisson"}
    design = peers.dense(peers.factors(frame[["age", "period"]]))
    model = partial(sm.GLM, frame["deaths"], design, sm.families.Poisson(), exposure=frame["exposure"])
    (seconds, ours), (their_seconds, theirs) = timed(partial(fit, frame, spec), 5), timed(lambda: model().fit(), 1)
    bends = np.diff(np.eye(100), 2, axis=0)
    ages, found = [f"age_{age}" for age in range(1, 101)], ours.coefficients().loc["dd_age[3]":"dd_age[100]"]
    agree(found["estimate"], bends @ theirs.params[ages], "statsmodels")
    agree(found["std_error"] ** 2, np.diag(bends @ theirs.cov_params().loc[ages, ages] @ bends.T), "statsmodels")
    agree(ours.cells()["fitted"] * frame["exposure"], theirs.mu, "statsmodels")
    agree(np.array(ours.result.statistics.deviance), theirs.deviance, "statsmodels")
    faster("`rates`: the Poisson table", seconds, "one statsmodels fit", their_seconds, 10)
    smoothed, _ = timed(partial(fit, frame, {**spec, "smoothing": {}}), 3)
    report("`rates`: the same, smoothed", duration(smoothed), f"unsmoothed {duration(seconds)}", smoothed / seconds)
