"""Applying a request's conditions. They are data: nothing is evaluated."""

import operator
from typing import Any

import numpy as np
import pyarrow as pa

from apc_engine.arrays import Bools
from apc_engine.errors import ApcError, listing, quote
from apc_engine.sample.columns import column_type, factorize
from apc_engine.sample.labels import read_label
from apc_engine.sample.selection import Selection
from apc_engine.schema.spec import Condition

_OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def matches(selection: Selection, condition: Condition) -> Bools:
    """Which rows meet the condition. It is decided once for each distinct value."""
    values = condition.value if isinstance(condition.value, list) else [condition.value]
    column = selection.table[condition.column]
    factor = factorize(column)
    if column_type(column.type) == "text":
        levels, wanted = _comparable_text(selection, factor.levels, values, condition)
    else:
        levels, wanted = _comparable(factor.levels, values, column.type, condition.column)
    if condition.op == "in":
        met = np.isin(levels, wanted)
    elif condition.op == "between":
        met = (levels >= wanted[0]) & (levels <= wanted[1])
    else:
        met = _OPERATORS[condition.op](levels, wanted[0])
    has_value = ~np.isnan(levels) if levels.dtype.kind == "f" else True
    return np.append(met & has_value, False).astype(bool)[factor.codes]


def _comparable(levels: Any, values: list[Any], stored: pa.DataType, name: str) -> tuple[Any, Any]:
    """The column's levels and the condition's values, in one type."""
    kind = column_type(stored)
    texts = [isinstance(value, str) for value in values]
    try:
        if any(texts) and not all(texts):
            raise ValueError
        if kind == "date" and all(texts):
            return levels.astype("datetime64[D]"), np.array(values, dtype="datetime64[D]")
        if kind == "date":
            return levels.astype("datetime64[Y]").astype(int) + 1970, np.array(values, dtype=float)
        if kind == "integer" and all(isinstance(value, int) for value in values):
            return levels, np.array(values)
        # 0.1 stored in single precision is not the double 0.1.
        with np.errstate(over="ignore"):
            return levels.astype(float), np.array(values, dtype="f4" if stored == pa.float32() else float)
    except (ValueError, OverflowError):
        raise _mismatch(name, kind, values[0]) from None


def _mismatch(name: str, kind: str, value: object) -> ApcError:
    detail = f"The filter compares the {kind} column {quote(name)} with {quote(value)}."
    return ApcError("invalid_filter", f"{detail} Give values of the column's own type.")


def _comparable_text(selection: Selection, levels: Any, values: list[Any], condition: Condition) -> tuple[Any, Any]:
    """Time labels are ordered by their lower bounds, and labelled numbers by their codes."""
    name, ordering = condition.column, condition.op not in ("==", "!=", "in")
    labels, texts = [read_label(level) for level in levels], [value for value in values if isinstance(value, str)]
    timed = any(label.kind == "time" for label in labels)
    if len(texts) == len(values) and not (ordering and timed and all(read_label(t).kind == "time" for t in texts)):
        return levels, np.array(values, dtype=object)
    if not texts and (codes := selection.codes(name)):
        return np.array([codes[level] for level in levels], dtype=float), np.array(values, dtype=float)
    if not timed or len(texts) not in (0, len(values)):
        raise _mismatch(name, "text", values[0])
    if odd := [
        quote(level)
        for level, label in zip(levels, labels, strict=True)
        if label.kind in ("unreadable", "spreadsheet_date")
    ]:
        message = f"The filter leaves out the rows whose {quote(name)} is not a time: {listing(odd)}."
        selection.warn(
            "unreadable_labels", f"{message} A spreadsheet may have turned a label such as 10-14 into a date."
        )
    wanted = [read_label(text).lower for text in texts] or values
    return np.array([label.lower for label in labels]), np.array(wanted, dtype=float)
