"""The rows still in use, and an account of those left out."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pyarrow as pa

from apc_engine.arrays import Bools, Floats, Ints
from apc_engine.errors import ApcError, listing, quote
from apc_engine.sample.columns import CODES, as_floats, column_type, factorize, first_text, level_name
from apc_engine.schema.base import Notice

Reason = Literal["filtered", "missing", "excluded"]


class Selection:
    """A table that loses rows as a sample is prepared, and can still name them as the user's file does."""

    def __init__(self, table: pa.Table, time_columns: Sequence[str]) -> None:
        self.given = self.table = table
        self.dropped: Counter[Reason] = Counter()
        self.notices: list[Notice] = []
        self._time_columns = time_columns
        self._kept: list[Bools] = []

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code=code, message=message))

    def drop(self, mask: Bools, reason: Reason, why: str) -> None:
        """Leave out the rows in `mask`. `why` completes the error raised when that leaves none."""
        count = int(np.count_nonzero(mask))
        if count == len(mask):
            raise ApcError("no_rows", f"No rows are left: {why}")
        if count:
            self.dropped[reason] += count
            self.keep(~mask)

    def keep(self, mask: Bools) -> None:
        self._kept.append(mask)
        self.table = self.table.filter(pa.array(mask))

    def in_use(self, values: Ints) -> Ints:
        """Of values for the rows as they were given, those of the rows still in use."""
        for kept in self._kept:
            values = values[kept]
        return values

    def row_number(self, position: int) -> int:
        """Counted from 1 in the table as it was given."""
        for kept in reversed(self._kept):
            position = int(np.flatnonzero(kept)[position])
        return position + 1

    def name_rows(self, mask: Bools, values: Floats | None = None) -> str:
        """The first few rows in `mask`, each with its cell and, if given, its value."""

        def name(position: int) -> str:
            cell = ", ".join(f"{c} {level_name(self.table[c][position].as_py())}" for c in self._time_columns)
            value = "" if values is None else f"{level_name(values[position])} in "
            return f"{value}row {self.row_number(position)} ({cell})"

        positions = np.flatnonzero(mask)
        return listing(map(name, map(int, positions)), len(positions), most=4)

    def codes(self, name: str) -> dict[str, float]:
        """The number behind each label of a column from Stata or SPSS; empty for any other."""
        return dict(json.loads((self.table.field(name).metadata or {}).get(CODES, "{}")))

    def numbers(self, name: str) -> Floats:
        """A column that must hold finite numbers."""
        column = self.table[name]
        kind = column_type(column.type)
        if known := self.codes(name):
            factor = factorize(column)
            return np.array([known[level] for level in factor.levels], dtype=float)[factor.codes]
        if kind == "date":
            raise not_numeric(name, "dates")
        if kind == "text" and (found := first_text(column)):
            raise not_numeric(name, f"the text {quote(found[1])} in row {self.row_number(found[0])}")
        values = as_floats(column)
        # Squares of anything larger overflow in the sums.
        if max(-values.min(), values.max()) > 1e70:
            where = self.name_rows(np.abs(values) > 1e70, values)
            detail = f"Column {quote(name)} is infinite or too large: {where}. Correct or filter out those rows."
            raise ApcError("not_finite", detail)
        return values


def not_numeric(name: str, content: str) -> ApcError:
    mend = "Correct it, leave the value empty if it is missing, or name another column."
    return ApcError("not_numeric", f"Column {quote(name)} must hold numbers, but it has {content}. {mend}")
