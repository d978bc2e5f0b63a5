"""Applying a request's conditions. They are data: nothing is evaluated."""

import operator
from typing import Any

import numpy as np
import pyarrow as pa

from apc_engine.arrays import Bools
from apc_engine.errors import ApcError, quote
from apc_engine.sample.columns import column_type, factorize
from apc_engine.sample.labels import read_label
from apc_engine.schema.spec import Condition

_OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def matches(column: pa.ChunkedArray, condition: Condition) -> Bools:
    """Which rows meet the condition. It is decided once for each distinct value."""
    values = condition.value if isinstance(condition.value, list) else [condition.value]
    factor = factorize(column)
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
        if kind == "text" and all(texts):
            return levels, np.array(values, dtype=object)
        if kind == "text":
            return _lower_bounds(levels), np.array(values, dtype=float)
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
        detail = f"The filter compares the {kind} column {quote(name)} with {quote(values[0])}."
        raise ApcError("invalid_filter", f"{detail} Give values of the column's own type.") from None


def _lower_bounds(levels: Any) -> Any:
    labels = [read_label(level) for level in levels]
    if labels and not any(label.kind == "time" for label in labels):
        raise ValueError
    return np.array([label.lower for label in labels])
