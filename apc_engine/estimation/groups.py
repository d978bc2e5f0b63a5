"""Sums of the regressors within persons, clusters or strata. The cell part is sparse."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from apc_engine.arrays import Floats, Ints
from apc_engine.estimation.design import Design
from apc_engine.sample.rows import Rows


@dataclass(frozen=True)
class GroupSums:
    """One row per group: its sum of r x, for x = (cell indicators, covariates)."""

    cells: sparse.csr_array
    covariates: Floats

    @classmethod
    def of(cls, rows: Rows, group: Ints, r: Floats) -> "GroupSums":
        count, k = int(group.max()) + 1, rows.n_covariates
        if count * rows.n_cells <= len(rows):
            flat = np.bincount(group * np.int64(rows.n_cells) + rows.cell, r, count * rows.n_cells)
            cells = sparse.csr_array(flat.reshape(count, -1))
        else:
            cells = sparse.csr_array((r, (group, rows.cell)), shape=(count, rows.n_cells))
        covariates = np.zeros((count, k + 1))
        for term, values in enumerate(rows.values):
            covariates[:, term] = np.bincount(group, r * values, count)
        for codes in rows.codes:
            covariates += np.bincount(group * np.int64(k + 1) + codes, r, covariates.size).reshape(count, -1)
        return cls(cells, np.ascontiguousarray(covariates[:, :k]))

    def apply(self, point: Floats, factors: Floats) -> Floats:
        """The sum over groups of factor * s s', times one or several points."""
        cells = self.cells.shape[1]
        by_group = ((self.cells @ point[:cells] + self.covariates @ point[cells:]).T * factors).T
        return np.concatenate([self.cells.T @ by_group, self.covariates.T @ by_group])

    def outer(self, factors: Floats, design: Design | None = None) -> Floats:
        """The sum over groups of factor * s s', in a design's parameters or, without one, as points."""
        time = self.cells if design is None else self.cells @ design.matrix
        weighted = self.covariates * factors[:, None]
        cross = time.T @ weighted
        if time.nnz > 0.2 * time.shape[0] * time.shape[1]:
            dense = time.toarray()
            square = (dense.T * factors) @ dense
        else:
            square = (time.T @ (sparse.diags_array(factors) @ time)).toarray()
        return np.block([[square, cross], [cross.T, self.covariates.T @ weighted]])
