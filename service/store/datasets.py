"""Stored datasets. The file is written before its row and removed after it, so a row always has its file."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from sqlalchemy import Engine, bindparam, delete, insert, select
from sqlalchemy.exc import IntegrityError

from apc_engine.sample.columns import find_column
from service.problems import Refusal, not_found
from service.schema import Dataset
from service.store.files import Files
from service.store.tables import as_id, datasets

_OWNED = (datasets.c.id == bindparam("id")) & (datasets.c.owner == bindparam("owner"))
_GET = select(datasets.c.document).where(_OWNED)


class Datasets:
    """Every query names the owner."""

    def __init__(self, engine: Engine, files: Files) -> None:
        self._engine, self._files = engine, files

    def add(self, owner: str, dataset: Dataset, file: Path, inline: bool = False) -> None:
        row = {"id": dataset.id, "owner": owner, "created_at": dataset.created_at.timestamp(), "inline": inline}
        self._files.put(dataset.id, file)
        with self._engine.begin() as connection:
            connection.execute(insert(datasets), {**row, "document": dataset.model_dump_json()})

    def get(self, owner: str, dataset_id: str) -> Dataset:
        with self._engine.connect() as connection:
            document = connection.scalar(_GET, {"id": as_id(dataset_id), "owner": owner})
        if document is None:
            raise not_found("dataset")
        return Dataset.model_validate_json(document)

    def page(self, owner: str, cursor: str | None, limit: int) -> list[Dataset]:
        query = select(datasets.c.document).where(datasets.c.owner == owner, ~datasets.c.inline)
        query = query.where(datasets.c.id < cursor) if cursor else query
        with self._engine.connect() as connection:
            documents = connection.scalars(query.order_by(datasets.c.id.desc()).limit(limit)).all()
        return [Dataset.model_validate_json(document) for document in documents]

    def delete(self, owner: str, dataset_id: str, only_inline: bool = False) -> None:
        query = delete(datasets).where(_OWNED, datasets.c.inline) if only_inline else delete(datasets).where(_OWNED)
        try:
            with self._engine.begin() as connection:
                deleted = connection.execute(query, {"id": as_id(dataset_id), "owner": owner}).rowcount
        except IntegrityError:
            detail = "A queued or running job needs this dataset. Wait for it, or cancel it first."
            raise Refusal(409, "dataset_in_use", detail) from None
        if not deleted:
            raise not_found("dataset")
        self._files.delete(dataset_id)

    def read(self, dataset: Dataset, names: Sequence[str]) -> pa.Table:
        """Only the columns that `names` refer to."""
        available = [column.name for column in dataset.columns]
        wanted = sorted({available.index(find_column(name, available)) for name in names})
        with self._files.open(dataset.id) as source:
            return pq.ParquetFile(source).read([available[i] for i in wanted], use_threads=dataset.rows > 20_000)
