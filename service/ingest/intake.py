"""Choosing a reader, and describing what it read."""

from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from apc_engine import ApcError
from service import strict_json
from service.ingest.records import from_records
from service.ingest.summary import check_in_memory, describe
from service.schema import Dataset, Detected
from service.settings import Settings


def ingest(file: Path, media_type: str, settings: Settings) -> tuple[Dataset, Path]:
    """The dataset, and its Parquet file beside `file`."""
    with file.open("rb") as stream:
        head = stream.read(64)
    try:
        if head.startswith(b"PAR1") or "parquet" in media_type:
            return describe(file, Detected(format="parquet"), settings), file
        if head.lstrip()[:1] in (b"[", b"{") or "json" in media_type:
            check_in_memory(file.stat().st_size, "JSON", settings)
            table = from_records(strict_json.parse(file.read_bytes(), settings.max_json_depth, True), settings)
            return keep(table, file.parent, Detected(format="json"), settings)
        options = pyarrow.csv.ConvertOptions(strings_can_be_null=True, null_values=["", "NA"])
        return keep(pyarrow.csv.read_csv(file, convert_options=options), file.parent, Detected(format="csv"), settings)
    except (ValueError, pa.ArrowException, OSError) as error:
        if isinstance(error, ApcError) or getattr(error, "errno", None):
            raise
        raise ApcError("unreadable_file", f"The file is damaged or cut short ({error}). Upload it again.") from None


def keep(table: pa.Table, folder: Path, detected: Detected, settings: Settings) -> tuple[Dataset, Path]:
    file = folder / "table.parquet"
    pq.write_table(table, file)
    return describe(file, detected, settings), file
