"""Joining two tables, such as deaths and exposures, by their time columns."""

import numpy as np
import pyarrow as pa

from apc_engine import ApcError
from apc_engine.arrays import Bools, Ints
from apc_engine.errors import listing, quote
from apc_engine.sample.checks import check_type
from apc_engine.sample.columns import column_type, combine, factorize, find_column, level_name
from apc_engine.sample.labels import read_label
from service.ingest.reading import Reading
from service.schema.datasets import JoinRequest


def join(left: pa.Table, right: pa.Table, asked: JoinRequest, reading: Reading) -> pa.Table:
    """Each left row with its one right row."""
    sides = left, right
    keys = [
        [find_column(name, table.column_names) for name in names]
        for table, names in zip(sides, (asked.on, asked.right_on or asked.on), strict=True)
    ]
    for table, key in ((table, key) for table, names in zip(sides, keys, strict=True) for key in names):
        check_type(key, column_type(table[key].type))
    coded = [_shared_codes(left[a], right[b]) for a, b in zip(*keys, strict=True)]
    both = combine(coded, [int(codes.max()) + 1 for codes in coded])[0]
    own = both[: len(left)], both[len(left) :]

    def name(side: int, mask: Bools) -> str:
        rows = np.flatnonzero(mask)
        return listing(
            (" / ".join(str(sides[side][key][int(row)].as_py()) for key in keys[side]) for row in rows), len(rows)
        )

    if (repeated := np.bincount(own[1])[own[1]] > 1).any():
        detail = f"The right table has more than one row for {name(1, repeated)}."
        raise ApcError("ambiguous_join", f"{detail} Add the column that tells them apart to 'on'.")
    lonely = [~np.isin(own[side], own[1 - side]) for side in (0, 1)]
    unmatched = "; ".join(
        f"only on the {label}: {name(side, lonely[side])}"
        for side, label in enumerate(("left", "right"))
        if lonely[side].any()
    )
    if unmatched and (asked.unmatched == "refuse" or lonely[0].all()):
        raise ApcError(
            "unmatched_rows", f"Some rows have no match ({unmatched}). Set 'unmatched' to 'drop' to do without."
        )
    if unmatched:
        reading.warn("unmatched_rows", f"Rows with no match are left out ({unmatched}).")
    position = np.zeros(int(both.max()) + 1, dtype=int)
    position[own[1]] = np.arange(len(right))
    left, right = left.filter(~lonely[0]), right.drop_columns(list(set(keys[1]))).take(position[own[0][~lonely[0]]])
    clashes = set(left.column_names) & set(right.column_names)
    fields = [
        field.with_name(field.name + suffix)
        if field.name in clashes and (table is right or field.name not in keys[0])
        else field
        for table, suffix in zip((left, right), asked.suffixes, strict=True)
        for field in table.schema
    ]
    if len({field.name for field in fields}) < len(fields):
        raise ApcError("duplicate_name", f"The suffixes do not tell {listing(map(quote, clashes))} apart. Change them.")
    return pa.table([*left.columns, *right.columns], schema=pa.schema(fields))


def _shared_codes(left: pa.ChunkedArray, right: pa.ChunkedArray) -> Ints:
    """Codes for both columns' rows. Spellings of an interval agree, and a number matches a label's lower bound."""
    factors = [factorize(left), factorize(right)]
    texts = [[level_name(level).strip() for level in factor.levels] for factor in factors]
    labels = [[read_label(text) for text in side] for side in texts]
    by_interval = all(any(label.upper is not None for label in side) for side in labels)
    known: dict[object, int] = {}
    codes = []
    for side, factor in enumerate(factors):
        keys = [
            text if label.kind != "time" else (label.lower, label.upper or label.lower) if by_interval else label.lower
            for text, label in zip(texts[side], labels[side], strict=True)
        ]
        # A missing key matches nothing, not even another missing key.
        codes.append(np.array([known.setdefault(key, len(known)) for key in (*keys, ("missing", side))])[factor.codes])
    return np.concatenate(codes)
