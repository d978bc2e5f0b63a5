"""JSON tables: an array of records, or an object of columns."""

from typing import Any

import pyarrow as pa

from apc_engine import ApcError
from apc_engine.errors import quote
from service.ingest.summary import check_size
from service.settings import Settings

_SHAPES = 'Send an array of records, [{"age": 30, ...}, ...], or an object of columns, {"age": [30, ...], ...}.'


def from_records(document: Any, settings: Settings) -> pa.Table:
    if isinstance(document, list) and all(isinstance(record, dict) for record in document):
        names = dict.fromkeys(name for record in document for name in record)
        check_size(len(document), len(names), settings)
        columns = {name: [record.get(name) for record in document] for name in names}
    elif isinstance(document, dict) and all(isinstance(values, list) for values in document.values()):
        columns = document
    else:
        raise ApcError("unreadable_file", f"The JSON is not a table. {_SHAPES}")
    lengths = {len(values): name for name, values in columns.items()}
    if len(lengths) > 1:
        found = " and ".join(f"{quote(name)} has {length}" for length, name in list(lengths.items())[:2])
        raise ApcError("unreadable_file", f"The columns differ in length: {found}. Use null for a missing value.")
    return pa.table({name: _column(name, values) for name, values in columns.items()})


def _column(name: str, values: list[Any]) -> pa.Array:
    kinds = set(map(type, values)) - {type(None)}
    if kinds & {list, dict}:
        raise ApcError("unreadable_file", f"Column {quote(name)} holds arrays or objects. Flatten it, or leave it out.")
    try:
        return pa.array(values, None if kinds else pa.float64(), from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array([None if value is None else str(value) for value in values], pa.string())
