"""A prepared sample: all that estimation needs, in compact arrays."""

from dataclasses import dataclass, field, replace

import numpy as np

from apc_engine.arrays import Bools, Floats, Ints
from apc_engine.sample.covariates import Covariates
from apc_engine.sample.grid import Grid
from apc_engine.schema.base import Notice
from apc_engine.schema.result import SampleSummary


@dataclass(frozen=True)
class Rows:
    """One entry per row: its cell, mean outcome and prior weight, and its covariates as `encode` gives them."""

    cell: Ints
    y: Floats
    weight: Floats | None
    values: Floats
    codes: Ints
    n_cells: int
    n_covariates: int

    def __len__(self) -> int:
        return len(self.cell)

    def take(self, mask: Bools) -> "Rows":
        return replace(
            self,
            cell=self.cell[mask],
            y=self.y[mask],
            weight=None if self.weight is None else self.weight[mask],
            values=np.ascontiguousarray(self.values[:, mask]),
            codes=np.ascontiguousarray(self.codes[:, mask]),
        )


@dataclass(frozen=True)
class Sample:
    """Rows on a grid."""

    grid: Grid
    rows: Rows
    covariates: Covariates
    summary: SampleSummary
    notices: list[Notice] = field(default_factory=list)
    # Each row's code for the groups that the fit uses: "cluster", "person", "stratum".
    groups: dict[str, Ints] = field(default_factory=dict)

    @property
    def one_row_per_cell(self) -> bool:
        return len(self.rows) == len(self.grid)
