"""Reading one time column: numbers, or labels that stand for intervals."""

from dataclasses import dataclass

import numpy as np

from apc_engine.arrays import Floats, Ints
from apc_engine.errors import ApcError, quote
from apc_engine.sample.columns import column_type, factorize
from apc_engine.sample.labels import read_label
from apc_engine.sample.selection import Selection
from apc_engine.schema.base import AxisName


@dataclass(frozen=True)
class TimeColumn:
    """Each row's code into the values that the column takes."""

    name: str
    codes: Ints
    lower: Floats
    # Where each labelled interval ends, exclusive. None for plain numbers.
    end: Floats | None = None


def read_time(selection: Selection, axis: AxisName, name: str) -> TimeColumn:
    column = selection.table[name]
    kind = column_type(column.type)
    if kind in ("date", "boolean"):
        raise wrong_time_type(axis, name, kind)
    factor = factorize(column)
    if kind != "text":
        lower = factor.levels.astype(float)
        if not (np.abs(lower) < 1e12).all():
            rows = selection.name_rows(~(np.abs(lower) < 1e12)[factor.codes])
            raise ApcError("invalid_time", f"Column {quote(name)} is too large for a time: {rows}. Correct those rows.")
        return TimeColumn(name, factor.codes, lower)
    factor = factor.used()
    labels = [read_label(level) for level in factor.levels]
    for code, label in enumerate(labels):
        if label.kind != "time":
            row = selection.row_number(int(np.argmax(factor.codes == code)))
            detail = f"Column {quote(name)} has {quote(factor.levels[code])} in row {row}, which is not a time."
            raise ApcError("invalid_time", f"{detail} Use numbers or labels such as 15-19, or filter the row out.")
    lower = np.array([label.lower for label in labels])
    if all(label.upper is None for label in labels):
        return TimeColumn(name, factor.codes, lower)
    upper = np.array([label.lower if label.upper is None else label.upper for label in labels])
    return TimeColumn(name, factor.codes, lower, upper + 1)


def wrong_time_type(axis: AxisName, name: str, kind: str) -> ApcError:
    mend = "For dates of birth, give the column as the cohort." if kind == "date" else "Name another column."
    return ApcError("invalid_time", f"Column {quote(name)} holds {kind} values, so it cannot be the {axis}. {mend}")
