"""Dataset files: one Parquet file per dataset, which appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from service.settings import Settings


class Files:
    """The folder of dataset files, and scratch space for uploads."""

    def __init__(self, settings: Settings) -> None:
        self._folder = settings.data_dir.resolve() / "datasets"
        self._scratch = settings.data_dir.resolve() / "uploads"
        self._folder.mkdir(parents=True, exist_ok=True)
        self._scratch.mkdir(exist_ok=True)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A folder that is removed afterwards, whatever happens."""
        folder = Path(tempfile.mkdtemp(dir=self._scratch))
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def put(self, dataset_id: str, file: Path) -> None:
        _flush(file)
        file.replace(self._path(dataset_id))
        _flush(self._folder)

    def open(self, dataset_id: str) -> pa.NativeFile:
        return pa.OSFile(str(self._path(dataset_id)))

    def delete(self, dataset_id: str) -> None:
        self._path(dataset_id).unlink(missing_ok=True)

    def _path(self, dataset_id: str) -> Path:
        return self._folder / f"{dataset_id}.parquet"


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
