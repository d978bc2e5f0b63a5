"""Choosing a reader, and describing what it read."""

import hashlib
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from pydantic_core import from_json

from apc_engine import ApcError
from apc_engine.sample.checks import summarise_column
from service.ingest.records import from_records
from service.schema import Dataset, Detected
from service.store.tables import new_id


def ingest(file: Path, media_type: str) -> tuple[Dataset, Path]:
    """The dataset, and its Parquet file beside `file`."""
    with file.open("rb") as stream:
        head = stream.read(64)
    try:
        if head.startswith(b"PAR1") or "parquet" in media_type:
            return describe(file, Detected(format="parquet")), file
        if head.lstrip()[:1] in (b"[", b"{") or "json" in media_type:
            return keep(from_records(from_json(file.read_bytes())), file.parent, Detected(format="json"))
        options = pyarrow.csv.ConvertOptions(strings_can_be_null=True, null_values=["", "NA"])
        return keep(pyarrow.csv.read_csv(file, convert_options=options), file.parent, Detected(format="csv"))
    except ApcError:
        raise
    except (ValueError, pa.ArrowException, OSError) as error:
        raise ApcError("unreadable_file", f"The file is damaged or cut short ({error}). Upload it again.") from None


def keep(table: pa.Table, folder: Path, detected: Detected) -> tuple[Dataset, Path]:
    file = folder / "table.parquet"
    pq.write_table(table, file)
    return describe(file, detected), file


def describe(file: Path, detected: Detected) -> Dataset:
    parquet = pq.ParquetFile(file)
    if not parquet.metadata.num_rows:
        raise ApcError("no_rows", "The file has no rows. Send one that has.")
    columns = [summarise_column(name, parquet.read([name]).column(0)) for name in parquet.schema_arrow.names]
    with file.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    rows, now = parquet.metadata.num_rows, datetime.now(UTC)
    return Dataset(
        id=new_id(), created_at=now, rows=rows, columns=columns, sha256=digest, detected=detected, warnings=[]
    )
