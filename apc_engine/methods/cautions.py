"""Warnings about a fit: what is null and why, where it separated, and what its numbers cannot bear."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from apc_engine.analysis.canonical import Parameter
from apc_engine.analysis.estimates import not_identified
from apc_engine.errors import listing, plain
from apc_engine.estimation.newton import Solution
from apc_engine.estimation.predictor import Predictor, leaks
from apc_engine.estimation.problem import Problem
from apc_engine.schema.base import Notice

_FEW_CLUSTERS = 30

_REASONS = {
    "off_grid": "The point at which the plane is measured, or the step from it, is not on the observed grid.",
    "separated": "The estimate is infinite, because of separation.",
    "covariate": "A covariate is constant, or a linear function of the others or of the time effects. Remove it.",
    "cyclic": "With unequal intervals, a pattern that repeats with the wider step cannot be told from the data.",
    "sparse": "Too few cells link these levels with the rest. Trim the grid with 'filter', or use 'group'.",
}


def unidentified(fitted: Predictor, parameters: Sequence[Parameter], reasons: Mapping[str, str] = {}) -> list[Notice]:
    """One warning for each cause of null coefficients. `reasons` rewords causes for a method."""
    by_cause = defaultdict(list)
    from_covariates = np.count_nonzero(fitted.aliased[fitted.time_size :], axis=0) > 0
    known = fitted.identified(np.array([parameter.row for parameter in parameters]))
    for parameter in (parameter for parameter, good in zip(parameters, known, strict=True) if not good):
        hit = leaks(parameter.row, fitted.aliased) != 0
        if np.isnan(parameter.row).any():
            cause = "off_grid"
        elif not hit.any():
            cause = "separated"
        elif from_covariates[hit].all():
            cause = "covariate"
        else:
            cause = "cyclic" if fitted.grid.unequal else "sparse"
        by_cause[cause].append(parameter.name)
    wording = {**_REASONS, **reasons}
    return [notice for cause, names in by_cause.items() for notice in not_identified(names, wording[cause])]


def separation(problem: Problem, solutions: Mapping[str, Solution]) -> list[Notice]:
    by_place = defaultdict(list)
    for name, solution in solutions.items():
        if solution.live is not None:
            by_place[_where_separated(problem, solution)].append(name)
    return [
        Notice(
            code="separation",
            message=f"In {listing(names, most=16)}, the outcome is predicted perfectly for {place}. The likelihood "
            "is its supremum, estimates that would be infinite are null, and the rest stand.",
        )
        for place, names in by_place.items()
    ]


def _where_separated(problem: Problem, solution: Solution) -> str:
    grid, counts = problem.sample.grid, solution.counts
    touched = counts.cell_weight < problem.objective.counts().cell_weight
    places = []
    for axis in grid.axes:
        gone = np.bincount(axis.index, counts.cell_weight) == 0
        if gone.any():
            places.append(f"{axis.name} {listing(map(plain, axis.levels[gone]))}")
            touched &= ~gone[axis.index]
    first = len(problem.sample.rows.values)
    vanished = [problem.sample.covariates.names[first + j] for j in np.flatnonzero(np.diag(counts.inner)[first:] == 0)]
    if vanished:
        places.append(listing(vanished))
    elif touched.any():
        whole = not counts.cell_weight[touched].any()
        places.append(f"{'the cells' if whole else 'some rows, by their covariates, at'} {grid.name_cells(touched)}")
    return "; ".join(places)


def about_errors(problem: Problem, solution: Solution) -> list[Notice]:
    """Whether the standard errors exist, and can be trusted."""
    if not problem.has_noise(solution):
        message = "The model fits the data exactly, so the variance cannot be estimated."
        return [Notice(code="exact_fit", message=f"{message} Standard errors and tests are null; estimates stand.")]
    sandwich = problem.sandwich
    if sandwich and sandwich.cluster is not None and (clusters := sandwich.cluster.max() + 1) < _FEW_CLUSTERS:
        message = f"There are only {clusters} clusters, so standard errors may be too small and tests reject too often."
        return [Notice(code="few_clusters", message=message)]
    return []
