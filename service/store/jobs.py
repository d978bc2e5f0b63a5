"""Jobs as their owners see them: added, listed, cancelled and deleted."""

from dataclasses import dataclass, fields
from typing import Literal

from sqlalchemy import Engine, bindparam, delete, insert, select, update
from sqlalchemy.exc import IntegrityError

from service.problems import Refusal, not_found
from service.schema import Status
from service.store.tables import Now, as_id, jobs, new_id, results

Kind = Literal["fit", "simulation"]
ACTIVE = ("queued", "running")
# The columns that every final status sets.
ENDED = {"finished_at": Now(), "needs_dataset": None, "lease": None, "due_at": None, "stage": None}


@dataclass(frozen=True)
class JobRow:
    """A job's row."""

    id: str
    owner: str
    kind: Kind
    request: str
    status: Status
    progress: float
    stage: str | None
    error: str | None
    attempts: int
    created_at: float
    started_at: float | None
    finished_at: float | None


JOB_COLUMNS = [jobs.c[field.name] for field in fields(JobRow)]
_OWNED = (jobs.c.id == bindparam("job")) & (jobs.c.owner == bindparam("who")) & (jobs.c.kind == bindparam("what"))
_GET = select(*JOB_COLUMNS).where(_OWNED)
_ADD = insert(jobs).values(status="queued", progress=0, attempts=0, created_at=Now(), due_at=Now() + bindparam("wait"))
_RESULT = select(jobs.c.status, results.c.document).select_from(jobs.outerjoin(results)).where(_OWNED)
_RESULT_AND_ARRAYS = _RESULT.add_columns(results.c.arrays)


def _key(owner: str, kind: Kind, job_id: str) -> dict[str, str]:
    return {"job": as_id(job_id), "who": owner, "what": kind}


class Jobs:
    """Every query names the owner."""

    def __init__(self, engine: Engine, redeliver_seconds: float) -> None:
        self._engine, self._redeliver_seconds = engine, redeliver_seconds

    def add(self, owner: str, kind: Kind, request: str, dataset_id: str | None) -> str:
        job_id = new_id()
        row = {"id": job_id, "owner": owner, "kind": kind, "request": request, "needs_dataset": dataset_id}
        try:
            with self._engine.begin() as connection:
                connection.execute(_ADD, {**row, "wait": self._redeliver_seconds})
        except IntegrityError:
            raise not_found("dataset") from None
        return job_id

    def get(self, owner: str, kind: Kind, job_id: str) -> JobRow:
        with self._engine.connect() as connection:
            row = connection.execute(_GET, _key(owner, kind, job_id)).first()
        if row is None:
            raise not_found(kind)
        return JobRow(*row)

    def page(self, owner: str, kind: Kind, status: Status | None, cursor: str | None, limit: int) -> list[JobRow]:
        query = select(*JOB_COLUMNS).where(jobs.c.owner == owner, jobs.c.kind == kind)
        query = query.where(jobs.c.status == status) if status else query
        query = query.where(jobs.c.id < cursor) if cursor else query
        with self._engine.connect() as connection:
            return [JobRow(*row) for row in connection.execute(query.order_by(jobs.c.id.desc()).limit(limit))]

    def cancel(self, owner: str, kind: Kind, job_id: str) -> JobRow:
        """Taking the lease away is what stops a worker."""
        with self._engine.begin() as connection:
            query = update(jobs).where(_OWNED, jobs.c.status.in_(ACTIVE)).values(status="cancelled", **ENDED)
            connection.execute(query, _key(owner, kind, job_id))
        job = self.get(owner, kind, job_id)
        if job.status != "cancelled":
            raise Refusal(409, "already_finished", f"The {kind} has already {job.status}. Delete it to remove it.")
        return job

    def delete(self, owner: str, kind: Kind, job_id: str) -> JobRow:
        with self._engine.begin() as connection:
            query = delete(jobs).where(_OWNED).returning(*JOB_COLUMNS)
            row = connection.execute(query, _key(owner, kind, job_id)).first()
        if row is None:
            raise not_found(kind)
        return JobRow(*row)

    def result(self, owner: str, kind: Kind, job_id: str, with_arrays: bool = False) -> tuple[bytes, bytes]:
        """The result's JSON and, if asked for, the stored estimate."""
        with self._engine.connect() as connection:
            row = connection.execute(_RESULT_AND_ARRAYS if with_arrays else _RESULT, _key(owner, kind, job_id)).first()
        if row is None:
            raise not_found(kind)
        if row.document is None:
            advice = {"failed": "Its 'error' says why.", "cancelled": "Submit it again."}
            mend = advice.get(row.status, "Wait for it with the header 'Prefer: wait=30' on its own URL.")
            raise Refusal(409, "no_result", f"The {kind} has no result: its status is {row.status}. {mend}")
        return row.document, row.arrays if with_arrays else b""
