"""What every method hands back, and the parts of it that they all build the same way."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from apc_engine.analysis.canonical import Parameter
from apc_engine.arrays import Floats
from apc_engine.estimation.moments import Moments
from apc_engine.estimation.predictor import Predictor
from apc_engine.estimation.problem import Problem
from apc_engine.schema.result import Result

# Called with the share of the work done, and the name of the current stage.
Progress = Callable[[float, str], None]


@dataclass(frozen=True)
class Output:
    """A result, with what later questions need: the predictor, each coefficient's map of it, and the cells."""

    result: Result
    predictor: Predictor
    maps: Floats
    cells: dict[str, Floats]

    @classmethod
    def of(
        cls, result: Result, problem: Problem, fitted: Predictor, moments: Moments, parameters: list[Parameter]
    ) -> "Output":
        maps = np.array([parameter.row for parameter in parameters])
        return cls(result, fitted, maps, _cells(problem, moments, fitted.dispersion))


def _cells(problem: Problem, moments: Moments, dispersion: float) -> dict[str, Floats]:
    """Under a canonical link, a cell's score is its observed total less its fitted total."""
    rows = problem.sample.rows
    weight, total = problem.objective.cell_totals
    gap = moments.score[: rows.n_cells]
    with np.errstate(all="ignore"):
        spread = np.sqrt(dispersion * moments.cell_weight)
        standardised = np.where(spread > 0, gap / spread, np.nan)
    return {
        "rows": np.bincount(rows.cell) if rows.weight is not None or rows is not problem.objective.merged else weight,
        "weight": weight,
        "observed": total / weight,
        "fitted": (total - gap) / weight,
        "residual": gap / weight,
        "standardised_residual": standardised,
    }
