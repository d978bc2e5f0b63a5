"""What is special about aggregate tables: `group` sums their rows, and a repeated cell is suspect."""

import numpy as np
import pyarrow as pa

from apc_engine.arrays import Ints
from apc_engine.sample.columns import column_type, combine, factorize
from apc_engine.sample.covariates import is_categorical
from apc_engine.sample.lexis import Placement
from apc_engine.sample.selection import Selection
from apc_engine.schema.spec import FitSpec

_AMOUNTS = ("poisson", "quasi_poisson", "log_normal")


def _could_be_table(spec: FitSpec, placement: Placement) -> bool:
    additive = spec.exposure is not None or spec.family in _AMOUNTS
    return additive and placement.discrete and not (spec.weights or spec.panel or spec.cluster)


def _by(selection: Selection, cell: Ints, columns: list[str]) -> Ints:
    factors = [factorize(selection.table[name]) for name in columns]
    return combine([cell, *(f.codes for f in factors)], [int(cell.max()) + 1, *(len(f.levels) for f in factors)])[0]


def sum_grouped(selection: Selection, spec: FitSpec, placement: Placement) -> Ints:
    """Sum the outcome and the exposure of a table's rows that now share a cell. Returns each row's cell."""
    cell, source = placement.cell, placement.source_cell
    if not placement.blocks or not _could_be_table(spec, placement):
        return cell
    terms = spec.covariate_terms
    strata = [t.column for t in terms if is_categorical(t, column_type(selection.table[t.column].type))]
    if _by(selection, source, strata).max() + 1 < len(cell):
        return cell
    merged = _by(
        selection, cell, [term.column for term in terms] + [name for term in spec.interactions for name in term]
    )
    sizes = np.bincount(merged)
    sums = {name: np.bincount(merged, selection.numbers(name)) for name in filter(None, (spec.outcome, spec.exposure))}
    first = np.zeros(len(cell), dtype=bool)
    first[np.unique(merged, return_index=True)[1]] = True
    selection.keep(first)
    for name, values in sums.items():
        position = selection.table.column_names.index(name)
        selection.table = selection.table.set_column(position, name, pa.array(values[merged[first]]))
    short = sizes[merged[first]] < sizes.max()
    if spec.exposure is None and short.any():
        message = (
            f"Some sums cover fewer rows than others, with no exposure to allow for it: {selection.name_rows(short)}."
        )
        selection.warn("incomplete_group", f"{message} Filter them out, or give an exposure.")
    return np.asarray(cell[first])


def warn_of_repeats(selection: Selection, spec: FitSpec, placement: Placement) -> None:
    """An export that stacks sexes with their total, or numbers with rates, has every cell a few times."""
    source = placement.source_cell
    repeats, left = divmod(len(source), int(source.max()) + 1)
    plain = spec.exposure is not None and not spec.covariates and _could_be_table(spec, placement)
    if plain and not left and 1 < repeats <= 12 and (np.bincount(source) == repeats).all():
        selection.warn(
            "repeated_cells",
            f"Every cell has {repeats} rows, which are pooled. If another column tells them apart (a sex, a "
            "region, a total), use it in 'filter', 'covariates' or 'samples'.",
        )
