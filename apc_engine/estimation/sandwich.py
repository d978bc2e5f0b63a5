"""The variance of the score, for robust, clustered and survey covariances."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from apc_engine.arrays import Floats, Ints
from apc_engine.errors import ApcError
from apc_engine.estimation.design import Design
from apc_engine.estimation.groups import GroupSums
from apc_engine.estimation.moments import Moments
from apc_engine.estimation.newton import Solution
from apc_engine.estimation.objective import Objective
from apc_engine.estimation.passes import Terms, in_chunks, sum_rows


@dataclass(frozen=True)
class Sandwich:
    """Which rows are independent of each other, and the small-sample factor that goes with that."""

    # Stata's (n - 1)/(n - rank) * G/(G - 1), which is HC1 for single rows; a survey's G/(G - 1); or none.
    factor: Literal["residual", "survey", "none"]
    cluster: Ints | None = None
    stratum: Ints | None = None

    def __post_init__(self) -> None:
        if self.cluster is not None and not self.cluster.any():
            raise ApcError("too_few_clusters", "All rows are in one cluster. Cluster by a column that varies.")

    def degrees_of_freedom(self, df_residual: int) -> int:
        strata = 1 if self.stratum is None else int(self.stratum.max()) + 1
        return df_residual + 1 - strata if self.cluster is None else int(self.cluster.max()) + 1 - strata

    def meat(self, objective: Objective, solution: Solution, design: Design) -> Floats:
        """The variance of the score at `solution`, in the parameters of `design`."""
        rows, point = objective.rows, solution.moments.point
        n = len(rows)
        units = n if self.cluster is None else int(self.cluster.max()) + 1
        factor = 1.0 if self.factor == "none" else units / max(units - 1, 1)
        if self.factor == "residual":
            factor *= (n - 1) / max(n - solution.rank, 1)
        if self.cluster is None:

            def squares(part: slice) -> Terms:
                score = objective.scores(point, solution.live, part)
                return Terms(score * score, score)

            return factor * Moments.of(sum_rows(rows, squares)).gram(design)
        scores = np.concatenate([objective.scores(point, solution.live, part) for part in in_chunks(n)])
        return GroupSums.of(rows, self.cluster, scores).outer(np.full(units, factor), design)
