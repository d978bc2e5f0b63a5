"""Files from Excel, Stata and SPSS."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from apc_engine import ApcError
from apc_engine.errors import listing, quote
from apc_engine.sample.columns import CODES, level_name
from service.ingest import sheets
from service.ingest.nci import read_nci
from service.ingest.reading import Reading, unreadable
from service.ingest.sheets import Line
from service.ingest.summary import too_large


def _parse(kind: str, file: Path, reading: Reading) -> Path:
    out, limit = file.with_name("parsed"), reading.settings.max_in_memory_bytes
    command = [sys.executable, "-P", "-m", "service.ingest.native", kind, str(file), str(out), str(limit)]
    try:
        status = subprocess.run(command, capture_output=True, timeout=600, check=False).returncode
    except subprocess.TimeoutExpired:
        status = 3
    if status == 3:
        raise too_large(f"This {kind.title()} file, once read,", limit, "Send Parquet or CSV.")
    if status:
        raise unreadable(f"The {kind.title()} file is damaged, cut short or protected. Save it again, or send CSV.")
    return out


def read_workbook(file: Path, reading: Reading) -> pa.Table:
    book, wanted = json.loads(_parse("excel", file, reading).read_bytes()), reading.options.sheet
    chosen = [sheet for sheet in book if (sheet["name"] == wanted if wanted else sheet["visible"])]
    if not chosen:
        names = listing((quote(sheet["name"]) for sheet in book), most=20)
        raise ApcError("unknown_sheet", f"There is no such sheet. Give the option 'sheet' as one of {names}.")
    for sheet in chosen:
        rows = enumerate(sheet["rows"], start=sheet["first_row"])
        lines = [line for number, cells in rows if (line := Line(number, cells)).filled]
        if not wanted and sum(len(line.filled) > 1 and not line.wordy for line in lines) < 2:
            continue
        reading.found["sheet"] = sheet["name"]
        for other in book:
            if other is not sheet and other["rows"]:
                reading.skip("sheet", other["name"])
        if (table := read_nci(lines, reading)) is not None:
            return table
        if (header := sheets.find_header(lines, reading)) is None:
            raise sheets.no_header()
        return sheets.to_table(lines, header, reading)
    raise ApcError("no_rows", "No sheet has a table with numbers in it. Give the option 'sheet' if one should be read.")


def read_labelled(kind: str, file: Path, reading: Reading) -> pa.Table:
    table = pq.read_table(_parse(kind, file, reading))
    for name, pairs in json.loads(table.schema.metadata[b"labels"]).items():
        if name in table.column_names:
            table = table.set_column(table.column_names.index(name), *_with_labels(name, table[name], pairs, reading))
    return table.replace_schema_metadata()


def _with_labels(name: str, column: pa.ChunkedArray, pairs: list[Any], reading: Reading) -> tuple[pa.Field, Any]:
    """Categories in the order of their codes. The codes go along, for when the column is used as a number."""
    labels = dict(pairs)
    codes = sorted(pc.unique(column).drop_null().to_pylist())
    if not all(code in labels for code in codes) or len({labels[code] for code in codes}) < len(codes):
        if used := [f"{level_name(code)} = {quote(labels[code])}" for code in codes if code in labels]:
            message = f"Column {quote(name)} keeps its codes, as its labels do not name each one once: {listing(used)}."
            reading.warn("partial_labels", f"{message} Filter out any that stand for a missing value.")
        return pa.field(name, column.type), column
    positions = pc.index_in(column, pa.array(codes, column.type)).combine_chunks()
    labelled = pa.DictionaryArray.from_arrays(positions, pa.array([labels[code] for code in codes], pa.string()))
    numeric = {labels[code]: code for code in codes if not isinstance(code, str)}
    return pa.field(name, labelled.type, metadata={CODES: json.dumps(numeric)} if numeric else None), labelled
