"""Splitting text into cells, and the streaming path for large, clean files."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from apc_engine import ApcError
from service.ingest import sheets
from service.ingest.nci import read_nci
from service.ingest.packing import head_of
from service.ingest.reading import Reading, unreadable
from service.ingest.sheets import Line
from service.ingest.summary import check_in_memory, check_size
from service.ingest.values import MISSING_NUMBER, is_value, missing_texts

# A comma comes last because it also turns up inside numbers.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_BYTES = 1 << 18
_TOKEN = re.compile(r'"([^"]*)"|([^ ]+)')
_GAP = re.compile("[^ ]  +[^ ]")


def read_text(file: Path, reading: Reading) -> pa.Table | Path:
    """A table; or, for a large file that could be streamed, its Parquet file."""
    size = file.stat().st_size
    if size > 4 * _SAMPLE_BYTES and reading.options.layout != "wide" and (stored := _stream(file, reading)):
        return stored
    check_in_memory(size, "untidy text file", reading.settings)
    return _read_all(file.read_bytes().decode(), reading)


def _read_all(text: str, reading: Reading) -> pa.Table:
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.strip():
        raise ApcError("no_rows", "The file is empty. Send one that has rows.")
    chosen = {"tab": "\t", "space": " "}.get(reading.options.delimiter or "", reading.options.delimiter)
    if hint := re.match(r'"?sep=(.)"?(?=\n)', text):
        chosen, text = chosen or hint[1], text[hint.end() :]
    sample = text if len(text) < _SAMPLE_BYTES else text[:_SAMPLE_BYTES].rpartition("\n")[0]
    for delimiter in [chosen] if chosen else _candidates(sample):
        lines = list(_split(sample, delimiter, strict=False))
        if not chosen and sum(len(line.cells) > 1 for line in lines) < max(1, min(len(lines) / 2, 10)):
            continue
        trial = reading.fresh()
        trial.found["delimiter"] = delimiter
        table, header = read_nci(lines, trial) if sample is text else None, None
        if table is None and (header := sheets.find_header(lines, trial)) is not None:
            table = sheets.to_table(list(_split(text, delimiter, strict=True)), header, trial)
        if table is not None:
            reading.adopt(trial)
            return table
    raise sheets.no_header()


def _candidates(sample: str) -> tuple[str, ...]:
    """Wide gaps between words that no delimiter explains mean aligned columns, whose numbers may hold commas."""
    rows = [row for row in sample.split("\n")[:200] if row.strip()]
    gaps = sum(bool(re.search(r"[^\s,;|]  +[^\s,;|]", row)) and not re.search(r"[\t;|]|,[^ 0-9]", row) for row in rows)
    return (" ", *_DELIMITERS[:-1]) if 2 * gaps > len(rows) else _DELIMITERS


def _split(text: str, delimiter: str, strict: bool) -> Iterator[Line]:
    if delimiter == " ":
        yield from _aligned(text.split("\n"))
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if strict and reader.line_num > number and _swallows_rows(row, delimiter):
                raise csv.Error("a quote is not closed")
            if any(cells := [cell.strip(" \t\n\u00a0\ufeff\u200b") for cell in row]):
                yield Line(number, list(cells))
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise unreadable(f"Line {number} cannot be read: {error}. Correct its quotes.") from None


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """An opening quote that is never closed makes one value of the rows after it."""
    breaks = [cell.strip().count("\n") for cell in row]
    return any(n and cell.count(delimiter) >= max(1, len(row) - 1) * n for cell, n in zip(row, breaks, strict=True))


def _aligned(rows: list[str]) -> Iterator[Line]:
    """Columns set apart by spaces. If rows differ in their number of words, by the gutters that they all share."""
    rows = [row.expandtabs().rstrip(" ") for row in rows]
    words = [[quoted or bare for quoted, bare in _TOKEN.findall(row)] for row in rows]
    numeric = [i for i, row in enumerate(words) if _holds_data(row, rows[i])]
    # A title with a date in it stands apart from the rows, and is mostly words.
    while (
        len(numeric) > 1
        and numeric[1] > numeric[0] + 1
        and not _mostly_numbers(words[numeric[0]])
        and not any(_GAP.search(row) for row in rows[: numeric[0]])
    ):
        del numeric[0]
    if not numeric:
        return
    above = next((i for i in range(numeric[0] - 1, -1, -1) if rows[i].strip("-=+ ")), numeric[0])
    table = range(above, numeric[-1] + 1)
    if len({len(words[i]) for i in (above, *numeric)}) > 1 and any(_GAP.search(rows[i]) for i in numeric):
        table = table if _GAP.search(rows[above]) else range(numeric[0], table.stop)
        edges = _gutters([rows[i] for i in table if rows[i].strip("-=+ ")])
        for i in table:
            words[i] = [rows[i][start:stop].strip() for start, stop in pairwise(edges)]
    for i, row in enumerate(words):
        if any(row):
            yield Line(i + 1, list(row) if i in table else [rows[i].strip()])


def _holds_data(words: list[str], row: str) -> bool:
    return _mostly_numbers(words) or (any(map(is_value, words)) and bool(_GAP.search(row)))


def _mostly_numbers(words: list[str]) -> bool:
    return 2 * sum(map(is_value, words)) >= max(len(words), 3)


def _gutters(rows: list[str]) -> list[int]:
    """Where columns start: after two or more places that are blank in every row."""
    inked = np.zeros(max(map(len, rows), default=0), dtype=bool)
    for row in rows:
        inked[: len(row)] |= np.frombuffer(row.encode("utf-32-le"), dtype=np.uint32) != 32
    starts = [match.start() for match in re.finditer(b"\1+(?:\0\1+)*", inked.tobytes())]
    return [*starts, len(inked)]


def _stream(file: Path, reading: Reading) -> Path | None:
    """Learn the dialect and the types from the file's start, then convert it in Arrow. None if it is not that clean."""
    trial = reading.fresh()
    with file.open("rb") as stream:
        stream.seek(-4096, io.SEEK_END)
        last = stream.read().decode(errors="ignore").strip().splitlines()[-1:]
    try:
        sample = _read_all(head_of(file, _SAMPLE_BYTES).rpartition(b"\n")[0].decode(), trial)
    except ApcError:
        return None
    delimiter = trial.found["delimiter"]
    if (
        delimiter == " "
        or len(trial.notices) > len(reading.notices)
        or len(last[0].split(delimiter) if last else ()) < sample.num_columns
    ):
        return None
    types = {field.name: field.type for field in sample.schema}
    floats = {name: pa.float64() if kind == pa.int64() else kind for name, kind in types.items()}
    # Whole numbers at the start may be followed by fractions; but then 1.234 may be a thousand and more.
    for attempt in (types, floats) if delimiter == "," or "decimal" in trial.found else (types,):
        try:
            _convert(file, file.with_name("table.parquet"), sample, attempt, trial)
        except pa.ArrowInvalid:
            continue
        trial.found["streamed"] = True
        reading.adopt(trial)
        return file.with_name("table.parquet")
    return None


def _convert(file: Path, target: Path, sample: pa.Table, types: dict[str, pa.DataType], reading: Reading) -> None:
    found = reading.found
    blocks = pyarrow.csv.open_csv(
        file,
        pyarrow.csv.ReadOptions(skip_rows=found["header_row"], column_names=list(types), block_size=1 << 24),
        pyarrow.csv.ParseOptions(delimiter=found["delimiter"], newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types=types, null_values=MISSING_NUMBER, decimal_point=found.get("decimal", ".")
        ),
    )
    texts = [name for name, kind in types.items() if kind == pa.string()]
    absent = {name: pa.array(missing_texts(set(sample[name].drop_null().to_pylist()))) for name in texts}
    rows = 0
    with pq.ParquetWriter(target, blocks.schema) as writer:
        for block in blocks:
            check_size(rows := rows + len(block), len(types), reading.settings)
            for name in texts:
                values = pc.utf8_trim_whitespace(block[name])
                block = block.set_column(
                    list(types).index(name), name, pc.if_else(pc.is_in(values, absent[name]), None, values)
                )
            filled = np.logical_or.reduce(
                [column.is_valid().to_numpy(zero_copy_only=False) for column in block.columns]
            )
            writer.write_batch(block if filled.all() else block.filter(filled))
