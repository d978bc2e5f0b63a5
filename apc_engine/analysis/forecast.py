"""Forecasts: which cells, on what scale, and summed how."""

import numpy as np

from apc_engine.analysis.estimates import not_identified
from apc_engine.analysis.projection import Projection, Source, check_size
from apc_engine.arrays import Floats, Ints
from apc_engine.errors import ApcError, listing, plain
from apc_engine.sample.grid import Grid
from apc_engine.sample.series import at_levels
from apc_engine.schema.base import AXES, Notice
from apc_engine.schema.forecast import CellPrediction, Forecast, ForecastRequest, Observed, Prediction, PredictionAt

_RULES = {
    "I0": "along its least-squares line, around which it is taken to vary independently",
    "I1": "from its last level by its mean change, as a random walk with drift",
    "I2": "by its last change, as a random walk in the slope",
}


def forecast(source: Source, asked: ForecastRequest, confidence: float, amounts: bool) -> Forecast:
    """`amounts` says that each cell was one count or amount with no exposure, so that cells add up as they are."""
    grid = source.predictor.grid
    age, period = _future_cells(source, asked)
    if amounts and (asked.exposure is not None or asked.standard_population is not None):
        detail = "The fit has no exposure, so it has no rates to apply 'exposure' or 'standard_population' to."
        raise ApcError("invalid_request", f"{detail} Remove them, or fit with an exposure.")
    exposure = np.ones(len(age)) if amounts else _future_exposure(grid, age, period, asked)
    if exposure is not None and asked.per != 1 and asked.standard_population is None:
        raise ApcError("invalid_request", "This forecast is of counts, not rates. Remove 'per'.")
    projection = Projection(source, age, period, asked, exposure)
    latest = np.zeros(len(grid.age))
    latest[grid.age.index] = source.cells.get("exposure", source.cells["weight"])
    level, unit = np.searchsorted(grid.age.ticks, age), grid.age.ticks_per_unit

    def averaged(ticks: Ints, weights: Floats) -> tuple[Ints, Floats]:
        group = np.unique(ticks, return_inverse=True)[1]
        return group, asked.per * weights / np.bincount(group, weights)[group]

    def summed(ticks: Ints) -> list[dict[str, object]]:
        group, weights = averaged(ticks, latest[level])
        return projection.summarise(group, weights if exposure is None else exposure, confidence)

    def curve(ticks: Ints, found: list[dict[str, object]]) -> list[PredictionAt]:
        return [PredictionAt(at=at / unit, **fields) for at, fields in zip(np.unique(ticks), found, strict=True)]

    standardised = []
    if asked.standard_population is not None:
        weights = at_levels(asked.standard_population, grid.age, "The standard population")
        if weights.min() < 0 or not weights.any():
            raise ApcError("invalid_series", "The standard population cannot be negative, or all zero. Correct it.")
        standardised = curve(period, projection.summarise(*averaged(period, weights[level]), confidence))
    places = zip(*((projection.ticks[name] / unit).tolist() for name in AXES), summed(np.arange(len(age))), strict=True)
    return Forecast(
        scale="mean" if exposure is None else "sum",
        extrapolation=projection.rule if projection.shocks else None,
        description=_describe(projection, asked),
        total=Prediction(**summed(np.zeros(len(age), dtype=int))[0]),
        **{f"by_{name}": curve(ticks, summed(ticks)) for name, ticks in projection.ticks.items()},
        standardised=standardised,
        cells=[CellPrediction(age=a, period=p, cohort=c, **fields) for a, p, c, fields in places],
        history=_history(source, latest if exposure is None else None, asked.per),
        warnings=_warnings(projection, asked),
    )


def _future_cells(source: Source, asked: ForecastRequest) -> tuple[Ints, Ints]:
    """Their ages and periods, in ticks."""
    grid = source.predictor.grid
    last, step, offset = grid.period.ticks[-1], grid.period.step, grid.offset or 0
    ahead = asked.horizon or (grid.age.ticks[-1] + grid.cohort.ticks[-1] + offset - last) // step
    check_size(source.predictor, len(grid.age) * ahead // (1 if asked.horizon else 2))
    period, age = (
        ticks.ravel() for ticks in np.meshgrid(last + step * np.arange(1, ahead + 1), grid.age.ticks, indexing="ij")
    )
    wanted = np.isin(period - age - offset, grid.cohort.ticks) | bool(asked.horizon)
    if not wanted.any():
        raise ApcError("no_future_cells", "The observed cohorts have reached the last age already. Use 'horizon'.")
    return age[wanted], period[wanted]


def _future_exposure(grid: Grid, age: Ints, period: Ints, asked: ForecastRequest) -> Floats | None:
    if asked.exposure is None:
        return None
    unit = grid.age.ticks_per_unit
    given = {(round(cell.age * unit), round(cell.period * unit)): cell.value for cell in asked.exposure}
    if len(given) < len(asked.exposure):
        raise ApcError("invalid_exposure", "'exposure' lists a cell twice. Give each once.")
    cells = list(zip(age.tolist(), period.tolist(), strict=True))
    if absent := [f"age {plain(a / unit)} in {plain(p / unit)}" for a, p in cells if (a, p) not in given]:
        raise ApcError("invalid_exposure", f"'exposure' lacks {listing(absent)}. Give one for each forecast cell.")
    return np.array([given[cell] for cell in cells])


def _history(source: Source, by_age: Floats | None, per: float) -> list[Observed]:
    """Totals by period; or means under the forecast's own weights `by_age`."""
    grid, cells = source.predictor.grid, source.cells
    means = np.exp(cells["observed"]) if source.family.logged else cells["observed"]
    if source.family.name == "log_normal" and not source.one_row_per_cell:
        # Cells hold mean logs; this is the step to a mean that the forecast takes too.
        means = means * np.exp(np.nan_to_num(source.predictor.dispersion) / 2)
    weights = cells.get("exposure", cells["weight"]) if by_age is None else by_age[grid.age.index]
    values = np.bincount(grid.period.index, means * weights)
    values = values if by_age is None else per * values / np.bincount(grid.period.index, weights)
    return [Observed(at=at, value=value) for at, value in zip(grid.period.levels, values, strict=True)]


def _describe(projection: Projection, asked: ForecastRequest) -> str:
    parts = [f"The {name} effect is extended {_RULES[projection.rule]}." for name in projection.shocks]
    if projection.shocks:
        parts.append(
            "The intervals include its future shocks, whose variance is estimated from its past accelerations "
            "net of their estimation error, and the uncertainty of that variance. They assume the rule is right."
        )
    else:
        parts.append("No accelerations are extrapolated: the forecast follows from the model as it is.")
    if asked.damping < 1:
        parts.append(f"The net drift is damped by {plain(asked.damping)} a period, which the intervals take as known.")
    if asked.intercept_correction:
        parts.append("The forecast is shifted to start from the last period's observed mean.")
    if projection.exposure is None:
        parts.append("With no future exposure, the noise of future counts or rows is not included.")
    return " ".join(parts)


def _warnings(projection: Projection, asked: ForecastRequest) -> list[Notice]:
    unit = projection.source.predictor.grid.age.ticks_per_unit
    lost = np.unique(projection.ticks["cohort"][~np.isfinite(projection.mean)]) / unit
    why = (
        "They rest on effects that the data do not identify, or overflow; every sum that holds them is null too. "
        "With unequal intervals or thin corners, fit again with 'group' or 'smoothing'."
    )
    notices = not_identified([f"the cells of cohort {plain(cohort)}" for cohort in lost], why)
    if projection.at_bound.any():
        cohorts = listing(map(plain, np.unique(projection.ticks["cohort"][projection.at_bound]) / unit))
        message = f"Some cells of the cohorts {cohorts} are forecast at a bound, with no error: their age or cohort has"
        notices.append(
            Notice(code="separation", message=f"{message} only ever had one outcome. 'smoothing' avoids this.")
        )
    if asked.extrapolation and not projection.shocks:
        notices.append(Notice(code="not_applicable", message="'extrapolation' has no effect: no accelerations go on."))
    return notices
