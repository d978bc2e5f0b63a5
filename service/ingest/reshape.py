"""Wide tables to long ones, and cumulative amounts to increments."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa

from apc_engine import ApcError
from apc_engine.arrays import Floats
from apc_engine.errors import listing, quote
from apc_engine.sample.columns import column_type, combine, factorize, find_column, first_text, level_name
from apc_engine.sample.labels import read_label
from service.ingest.reading import Reading
from service.ingest.values import typed

_DRESSED = re.compile(r"([^\W\d]*[ ._]?)(\d+)(?:[._](\d+))?( ?[^\W\d]*)(?: \[\w+\])?")


def reshape(table: pa.Table, reading: Reading) -> pa.Table:
    options = reading.options
    if options.layout == "wide":
        assert options.columns
        assert options.values
        table = _melt(table, options.columns, options.values, reading)
        *keys, axis, values = table.column_names
    elif options.cumulative:
        *keys, axis, values = (
            find_column(name or "", table.column_names) for name in (options.rows, options.columns, options.values)
        )
        # Text columns, such as a line of business, tell triangles apart.
        keys += [f.name for f in table.schema if column_type(f.type) == "text" and f.name not in (*keys, axis, values)]
    return _increments(table, keys, axis, values, reading) if options.cumulative else table


def time_headers(names: list[str]) -> dict[str, str]:
    """The headers that are times, without what tools put around a number, as in X1990, dev_1 or 12 months."""
    found = {name: name for name in names if read_label(name).kind in ("time", "date")}
    dressed = [match for name in names if (match := _DRESSED.fullmatch(name))]
    if found or len({(match[1], match[4]) for match in dressed}) != 1:
        return found
    return {match[0]: match[2] + (f"-{match[3]}" if match[3] else "") for match in dressed}


def _melt(table: pa.Table, axis: str, values: str, reading: Reading) -> pa.Table:
    if len(set(table.column_names)) < table.num_columns:
        raise ApcError("duplicate_name", "Two columns of the wide table have the same header. Keep one.")
    times = time_headers(table.column_names)
    totals = [name for name in table.column_names[1:] if read_label(name).kind == "summary"]
    keys = [name for name in table.column_names if name not in (*times, *totals)]
    if mangled := [name for name in keys if read_label(name).kind == "spreadsheet_date"]:
        detail = (
            f"The header {quote(mangled[0])} is probably a label such as 10-14 that a spreadsheet turned into a date."
        )
        raise ApcError("spreadsheet_date", f"{detail} Format the row as text, retype the label, and save again.")
    if len(times) < 2 or not keys:
        detail = "A wide table needs a first column that labels its rows, and times as its other headers"
        raise ApcError(
            "not_wide",
            f"{detail}; this one has {listing(map(quote, table.column_names))}. Rename them.",
        )
    for name in totals:
        reading.skip("column", name)
    first_time = table.column_names.index(next(iter(times)))
    if strays := [
        n for n in keys[1:] if table.column_names.index(n) > first_time or column_type(table[n].type) != "text"
    ]:
        reading.warn(
            "not_a_time", f"These headers are not times, so they label rows instead: {listing(map(quote, strays))}."
        )
    cells = np.column_stack([_amounts(table, name) for name in times])
    row, column = np.nonzero(~np.isnan(cells))
    _check_row_labels(table.select(keys).take(np.unique(row)))
    future = np.add.outer(*map(np.arange, cells.shape)) >= cells.shape[1]
    if future.sum() > 2 and (cells[future] == 0).all() and cells[~future].all():
        message = "Every cell below the diagonal is zero. If those have not happened yet, leave them empty."
        reading.warn("zeros_below_diagonal", message)
    labels, amounts = typed([axis], [list(times.values())], reading).column(0), cells[row, column]
    whole = np.abs(amounts).max(initial=0) < 2**53 and not (amounts % 1).any()
    reading.found["layout"] = "wide"
    names = [reading.options.rows or keys[0], *keys[1:], axis, values]
    if len(set(names)) < len(names):
        raise ApcError("duplicate_name", f"The columns would be {listing(map(quote, names))}. Choose distinct names.")
    return pa.table(
        [*table.select(keys).take(row).columns, labels.take(column), amounts.astype(int) if whole else amounts],
        names=names,
    )


def _check_row_labels(labels: pa.Table) -> None:
    """A table printed in blocks, or two tables in one sheet, would put values under the wrong headers."""
    rows = list(zip(*labels.to_pydict().values(), strict=True))
    for label, count in Counter(rows).items():
        if count > 1 or all(part is None for part in label):
            what = (
                f"{count} rows are labelled {quote(label[0])}"
                if any(p is not None for p in label)
                else "A row has no label"
            )
            detail = f"{what}, so the sheet may hold more than one block."
            raise ApcError("not_wide", f"{detail} Upload one table, with one row for each label.")


def _amounts(table: pa.Table, name: str) -> Floats:
    column = table[name]
    if column_type(column.type) not in ("integer", "number"):
        found = first_text(column) if column_type(column.type) == "text" else None
        what = f"{quote(found[1])} in row {found[0] + 1}" if found else "values that are not numbers"
        raise ApcError("not_numeric", f"Column {quote(name)} has {what}. Correct it, or leave the cell empty.")
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy())


def _increments(table: pa.Table, keys: list[str], axis: str, values: str, reading: Reading) -> pa.Table:
    table = table.filter(~np.isnan(_amounts(table, values)))
    if not table.num_rows:
        return table
    amounts, times = _amounts(table, values), factorize(table[axis])
    lower = np.array([*(read_label(level_name(level)).lower for level in times.levels), np.nan])[times.codes]
    if np.isnan(lower).any():
        raise ApcError("invalid_time", f"Row {np.isnan(lower).argmax() + 1} has no time in {quote(axis)}. Correct it.")
    step, factors = np.unique(lower, return_inverse=True)[1], [factorize(table[key]) for key in keys]
    series = combine([f.codes.astype(int) + 1 for f in factors], [len(f.levels) + 1 for f in factors])[0]
    order = np.lexsort((step, series))
    starts = np.append(True, np.diff(series[order]) != 0)

    def name(rows: Floats) -> str:
        return listing(", ".join(f"{c} {table[c][int(i)].as_py()}" for c in (keys[0], axis)) for i in order[rows][:20])

    if (broken := np.where(starts, step[order] != 0, np.diff(step[order], prepend=0) != 1)).any():
        detail = f"The cumulative value before {name(broken)} is missing or repeated, so the increment is unknown."
        raise ApcError("broken_cumulative", f"{detail} Give each origin one value at each step.")
    increments = np.empty(len(amounts))
    increments[order] = np.where(starts, amounts[order], np.diff(amounts[order], prepend=0))
    if (falls := increments[order] < 0).any():
        reading.warn(
            "negative_increments", f"The cumulative amount falls at {name(falls)}. Check that it is cumulative."
        )
    reading.found["cumulative"] = True
    column = pa.array(increments.astype(int) if pa.types.is_integer(table[values].type) else increments)
    return table.set_column(table.column_names.index(values), values, column)
