"""The routes that every kind of job has: status, list, cancel and delete."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Response
from starlette.concurrency import run_in_threadpool

from service.api.context import Caller, Context
from service.api.routing import Cursor, Limit, as_json, paged
from service.api.waiting import Prefer, seconds_to_wait
from service.problems import Refusal
from service.schema import Job, Page, Status
from service.store.jobs import ACTIVE, JobRow, Kind

JobId = Annotated[str, Path(description="The id given at submission.")]


@dataclass(frozen=True)
class Resource:
    """How one kind of job appears in the API."""

    kind: Kind
    plural: str
    model: type[Job]
    # The paths beneath a job that has succeeded.
    parts: tuple[str, ...]

    def show(self, row: JobRow) -> Job:
        path = f"/v1/{self.plural}/{row.id}"
        links = {"self": path, **{part: f"{path}/{part}" for part in self.parts if row.status == "succeeded"}}
        documents = {"request": json.loads(row.request), "error": json.loads(row.error or "null")}
        return self.model.model_validate({**vars(row), **documents, "links": links})

    @property
    def submission(self) -> dict[str, Any]:
        """The arguments of the route that submits one."""
        ended = {"model": self.model, "description": "It ended within the wait; `status` says how."}
        queued = "Accepted. `Location` is its URL."
        return {
            "status_code": 202,
            "response_model": self.model,
            "response_description": queued,
            "responses": {201: ended},
        }

    async def submit(self, caller: Context, add: Callable[[], str], prefer: str | None) -> Response:
        """`add` checks the request and commits the job's row, before anything is dispatched or answered."""
        job_id = await run_in_threadpool(add)
        caller.dispatcher.dispatch(job_id)
        seconds = seconds_to_wait(prefer)
        job = await self._read(caller, job_id, seconds)
        status = 201 if seconds and job.status not in ACTIVE else 202
        return as_json(job, status, {"Location": job.links["self"]})

    async def _read(self, caller: Context, job_id: str, seconds: float) -> Job:
        read = partial(caller.store.jobs.get, caller.owner, self.kind, job_id)
        return self.show(await caller.waiters.wait(job_id, read, seconds))

    def add_routes(self, router: APIRouter) -> None:
        kind, model = self.kind, self.model
        page: Any = Page[model]  # type: ignore[valid-type]

        @router.get("", name=f"list_{self.plural}", response_model=page)
        def list_jobs(
            caller: Caller,
            status: Annotated[Status | None, Query(description="Only those with this status.")] = None,
            cursor: Cursor = None,
            limit: Limit = 50,
        ) -> Response:
            """Yours, newest first."""
            rows = caller.store.jobs.page(caller.owner, kind, status, cursor, limit + 1)
            return as_json(page(**paged([self.show(row) for row in rows], limit)))

        @router.get("/{id}", name=f"get_{kind}", response_model=model)
        async def get_job(id: JobId, caller: Caller, prefer: Prefer = None) -> Response:
            """Its status and progress."""
            return as_json(await self._read(caller, id, seconds_to_wait(prefer)))

        @router.post("/{id}/cancel", name=f"cancel_{kind}", response_model=model)
        def cancel_job(id: JobId, caller: Caller) -> Response:
            """Stop it, whether queued or running. A 409 if it has already succeeded or failed."""
            row = caller.store.jobs.cancel(caller.owner, kind, id)
            caller.waiters.notify(id)
            return as_json(self.show(row))

        @router.delete("/{id}", name=f"delete_{kind}", status_code=204)
        def delete_job(id: JobId, caller: Caller) -> None:
            """Remove it and its results, stopping it if it is running."""
            row = caller.store.jobs.delete(caller.owner, kind, id)
            with suppress(Refusal):
                dataset_id = json.loads(row.request).get("dataset_id", "")
                caller.store.datasets.delete(caller.owner, dataset_id, only_inline=True)
