"""What every method hands back, and the parts of it that they all build the same way."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from apc_engine.analysis.canonical import Parameter
from apc_engine.arrays import Floats
from apc_engine.errors import ApcError, listing, quote
from apc_engine.estimation.moments import Moments
from apc_engine.estimation.predictor import Predictor
from apc_engine.estimation.problem import Problem
from apc_engine.sample.rows import Sample
from apc_engine.schema.result import Result
from apc_engine.schema.spec import FitSpec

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
        return cls(result, fitted, maps, cell_summaries(problem, moments, fitted.dispersion))

    def of_sample(self, label: str | None) -> "Output":
        """The predictor and the cells of the sample that a question names."""
        grid = self.predictor.grid
        if len(grid.samples) == 1 and label is None:
            return self
        if len(grid.samples) == 1:
            raise ApcError("unknown_sample", "This is not a joint fit of several samples. Remove 'sample'.")
        if label not in grid.samples:
            detail = f"This is a joint fit. Set 'sample' to one of {listing(map(quote, grid.samples), most=20)}."
            raise ApcError("unknown_sample", detail)
        sample = grid.samples.index(label)
        own, index = self.predictor.of_sample(sample)
        cells = {name: values[grid.sample == sample] for name, values in self.cells.items()}
        return Output(self.result, own, self.maps[:, index], cells)


def common_fields(sample: Sample, spec: FitSpec) -> dict[str, Any]:
    """The fields of a result that repeat the request."""
    asked = {
        "method": spec.method,
        "family": spec.family,
        "outcome": spec.outcome,
        "exposure": spec.exposure,
        "confidence": spec.confidence,
    }
    return {**asked, "covariance": spec.covariance_type, "sample": sample.summary}


def cell_summaries(problem: Problem, moments: Moments, dispersion: float) -> dict[str, Floats]:
    """Under a canonical link, a cell's score is its observed total less its fitted total."""
    rows = problem.sample.rows
    weight, total = problem.objective.cell_totals
    gap = moments.score[: rows.n_cells]
    with np.errstate(all="ignore"):
        spread = np.sqrt(dispersion * moments.cell_weight)
        standardised = np.where(spread > 0, gap / spread, np.nan)
    exposure = problem.sample.exposure
    return {
        **({} if exposure is None else {"exposure": np.bincount(rows.cell, exposure)}),
        "rows": weight if rows.weight is None else np.bincount(rows.cell),
        "weight": weight,
        "observed": total / weight,
        "fitted": (total - gap) / weight,
        "residual": gap / weight,
        "standardised_residual": standardised,
    }
