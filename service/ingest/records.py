"""JSON tables: an array of records, an object of columns, or one record a line."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from apc_engine import ApcError
from apc_engine.errors import listing, quote
from service import strict_json
from service.ingest.reading import Reading, unreadable
from service.ingest.summary import check_in_memory, check_size
from service.ingest.values import MISSING_TEXT, is_value, typed

_SHAPES = 'Send an array of records, [{"age": 30, ...}, ...], or an object of columns, {"age": [30, ...], ...}.'


def read_json(file: Path, reading: Reading) -> pa.Table:
    check_in_memory(file.stat().st_size, "JSON", reading.settings)
    text, depth = file.read_bytes(), reading.settings.max_json_depth
    lines = [line for line in text.splitlines() if line.strip()]
    if len(lines) > 1 and all(line.lstrip()[:1] + line.rstrip()[-1:] == b"{}" for line in lines[:2]):
        reading.found["format"], text = "json_lines", b"[" + b",\n".join(lines) + b"]"
    try:
        return from_records(strict_json.parse(text, depth, allow_nan=True), reading)
    except ApcError:
        raise
    except ValueError as error:
        raise unreadable(f"The file is not valid JSON: {error}. Correct it there.") from None


def from_records(document: Any, reading: Reading) -> pa.Table:
    if isinstance(document, list) and all(isinstance(record, dict) for record in document):
        names = dict.fromkeys(name for record in document for name in record)
        check_size(len(document), len(names), reading.settings)
        columns = {name: [record.get(name) for record in document] for name in names}
    elif isinstance(document, dict) and all(isinstance(values, list) for values in document.values()):
        columns = document
    elif isinstance(document, dict) and all(isinstance(values, dict) for values in document.values()):
        # pandas writes each column as an object keyed by row.
        rows = dict.fromkeys(row for values in document.values() for row in values)
        if any(len(values) != len(rows) for values in document.values()):
            raise unreadable(f"The JSON is not a table. {_SHAPES}")
        columns = {name: [values[row] for row in rows] for name, values in document.items()}
        reading.warn("assumed_columns", f"The outer keys are read as columns: {listing(map(quote, columns))}.")
    else:
        raise unreadable(f"The JSON is not a table. {_SHAPES}")
    lengths = {len(values): name for name, values in columns.items()}
    if len(lengths) > 1:
        found = " and ".join(f"{quote(name)} has {length}" for length, name in list(lengths.items())[:2])
        raise unreadable(f"The columns differ in length: {found}. Use null for a missing value.")
    return pa.table({name: _column(name, values, reading) for name, values in columns.items()})


def _column(name: str, values: list[Any], reading: Reading) -> Any:
    kinds = set(map(type, values)) - {type(None)}
    if kinds & {list, dict}:
        raise unreadable(f"Column {quote(name)} holds arrays or objects. Flatten it, or leave it out.")
    if kinds == {str} and set(values) & set(MISSING_TEXT[1:]) and all(is_value(text) for text in set(values) if text):
        return typed([name], [[value or "" for value in values]], reading).column(0)
    try:
        return pa.array(values, None if kinds else pa.float64(), from_pandas=True)
    except (pa.ArrowException, OverflowError):
        cells = [
            "" if value is None or value != value else value if isinstance(value, float) else str(value)
            for value in values
        ]
        return typed([name], [cells], reading).column(0)
