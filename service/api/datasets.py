"""Datasets."""

import shutil
from pathlib import Path
from typing import Annotated

from fastapi import Path as PathParameter
from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from apc_engine import ApcError
from service.api import routing
from service.api.context import Caller
from service.api.routing import Cursor, IdempotencyKey, Limit, as_json, paged
from service.ingest.intake import ingest
from service.ingest.summary import sha256_of
from service.schema import Dataset, Page
from service.store.idempotency import Once

router = routing.router("datasets", "datasets")
DatasetId = Annotated[str, PathParameter(description="The dataset's id.")]

_FILE = {"type": "string", "format": "binary", "description": "The file's bytes."}
_BODY = {
    "required": True,
    "description": "The file itself, under any content type, or a form with one file.",
    "content": {
        "application/octet-stream": {"schema": _FILE, "example": "age,year,deaths\n50,2000,12\n"},
        "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}},
    },
}


@router.post("", status_code=201, response_model=Dataset, openapi_extra={"requestBody": _BODY})
async def upload_dataset(request: Request, caller: Caller, idempotency_key: IdempotencyKey = None) -> Response:
    """Store a table. The answer says how it was read, and what was skipped."""
    store = caller.store

    def keep(file: Path, media_type: str) -> Dataset:
        once = Once(idempotency_key, sha256_of(file, request.url.query)) if idempotency_key else None
        earlier = store.datasets.find(caller.owner, once)
        return earlier or store.datasets.add(caller.owner, *ingest(file, media_type, store.settings), once)

    with store.scratch.folder() as folder:
        file = folder / "upload"
        dataset = await run_in_threadpool(keep, file, await _receive(request, file))
    return as_json(dataset, 201, {"Location": f"/v1/datasets/{dataset.id}"})


async def _receive(request: Request, file: Path) -> str:
    """Stream the upload to `file`, and return its media type."""
    media_type = request.headers.get("content-type", "")
    with file.open("wb") as out:
        if not media_type.lower().startswith("multipart/form-data"):
            async for chunk in request.stream():
                await run_in_threadpool(out.write, chunk)
            return media_type
        async with request.form() as form:
            parts = [part for _, part in form.multi_items()]
            if len(parts) != 1 or not isinstance(parts[0], UploadFile):
                detail = "The form must hold one file and nothing else. Options go in the query string."
                raise ApcError("invalid_request", detail)
            await run_in_threadpool(shutil.copyfileobj, parts[0].file, out)
            return parts[0].content_type or ""


@router.get("")
def list_datasets(caller: Caller, cursor: Cursor = None, limit: Limit = 50) -> Page[Dataset]:
    """Your uploads, newest first."""
    return Page[Dataset](**paged(caller.store.datasets.page(caller.owner, cursor, limit + 1), limit))


@router.get("/{id}")
def get_dataset(id: DatasetId, caller: Caller) -> Dataset:
    """A dataset's rows and columns."""
    return caller.store.datasets.get(caller.owner, id)


@router.delete("/{id}", status_code=204)
def delete_dataset(id: DatasetId, caller: Caller) -> None:
    """Remove a dataset. Finished fits keep their results; a queued or running one makes this a 409."""
    caller.store.datasets.delete(caller.owner, id)
