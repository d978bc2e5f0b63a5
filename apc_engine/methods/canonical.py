"""The default method: the accelerations and one shared plane."""

from functools import partial

from apc_engine.analysis import canonical
from apc_engine.analysis.detrend import detrend
from apc_engine.analysis.estimates import Reporter
from apc_engine.errors import ApcError
from apc_engine.estimation.design import build, effects_per_sample
from apc_engine.estimation.models import MODELS, Model
from apc_engine.estimation.predictor import Predictor
from apc_engine.limits import Limits
from apc_engine.methods import cautions, table
from apc_engine.methods.output import Output, Progress
from apc_engine.methods.setup import pose
from apc_engine.sample.covariates import check_parameters
from apc_engine.sample.grid import Grid
from apc_engine.sample.rows import Sample
from apc_engine.schema.base import Notice
from apc_engine.schema.result import Result
from apc_engine.schema.spec import FitSpec


def fit(sample: Sample, spec: FitSpec, limits: Limits, progress: Progress) -> Output:
    grid, model = sample.grid, MODELS[spec.model or "APC"]
    check_grid(grid, model)
    size = len(grid) if model.saturated else effects_per_sample(grid) * len(grid.samples)
    check_parameters(size + len(sample.covariates), limits)
    problem = pose(sample, spec)
    design_of = partial(build, grid)
    progress(0.2, f"fitting {model.name}")
    solution = problem.solve(design_of(model))
    fitted = Predictor.of(problem, solution, model)
    if spec.compare:
        models = table.tabulate(problem, model, solution, design_of, progress, limits.max_parameters)
    else:
        models = table.single_row(problem, model, solution)
    reporter = Reporter(fitted, spec.confidence)
    parameters = canonical.time_parameters(fitted) + canonical.covariate_parameters(fitted)
    detrended, shape_notices = (None, []) if model.saturated else detrend(reporter)
    result = Result(
        method="canonical",
        family=spec.family,
        model=model.name,
        covariance=spec.covariance_type,
        confidence=spec.confidence,
        sample=sample.summary,
        statistics=problem.statistics(solution),
        coefficients=canonical.report(reporter, parameters),
        detrended=detrended,
        model_table=models.rows,
        selected=models.selected,
        warnings=[
            *sample.notices,
            *_broken_identity(grid),
            *cautions.separation(problem, models.solutions),
            *cautions.unidentified(fitted, parameters),
            *shape_notices,
            *cautions.about_errors(problem, solution),
            *models.notices,
        ],
    )
    return Output.of(result, problem, fitted, solution.moments, parameters)


def check_grid(grid: Grid, model: Model) -> None:
    """An acceleration takes three levels, and a plane two on every axis."""
    for axis in () if model.saturated else grid.axes:
        needed = {"free": 3, "linear": 2, "none": 2 if len(model.slopes) > 1 else 1}[model[axis.name]]
        if len(axis) < needed:
            others = "".join(other.name[0].upper() for other in grid.axes if len(other) >= 3)
            smaller = (others if min(map(len, grid.axes)) > 1 else others[:1]) or "1"
            raise ApcError(
                "too_few_levels",
                f"The model {model.name} needs at least {needed} {axis.name}s, and the data have {len(axis)}. "
                f"Widen the filter, use narrower groups, or fit a smaller model such as '{smaller}'.",
            )


def _broken_identity(grid: Grid) -> list[Notice]:
    if grid.offset is not None:
        return []
    message = (
        "An axis is grouped on its own, so cohort no longer equals period - age. The fit then separates the three "
        "trends only by assuming equal effects within each group, and there is no shared plane to report."
    )
    return [Notice(code="block_constraints", message=message)]
