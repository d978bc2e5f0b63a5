"""`Prefer: wait`: holding a request until its job ends."""

import asyncio
import re
import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

from fastapi import Header
from starlette.concurrency import run_in_threadpool

from service.schema.jobs import Job
from service.store.job_rows import ACTIVE, JobRow

MAX_WAIT_SECONDS = 120
Prefer = Annotated[
    str | None,
    Header(description=f"`wait=SECONDS` holds the answer until the job ends, for at most {MAX_WAIT_SECONDS} s."),
]


def seconds_to_wait(prefer: str | None) -> float:
    match = re.search(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)', prefer or "", re.IGNORECASE)
    return min(float(match[1]), MAX_WAIT_SECONDS) if match else 0.0


class Waiters:
    """Embedded workers wake a request at once. Jobs that end elsewhere are found by polling, ever more slowly."""

    def __init__(self, draining: threading.Event, notified: bool) -> None:
        self._first_poll = 0.25 if notified else 0.02
        self._draining = draining
        self._loop = asyncio.get_running_loop()
        self._inboxes: defaultdict[str, set[asyncio.Queue[JobRow | None]]] = defaultdict(set)

    def notify(self, job_id: str, ended: JobRow | None = None) -> None:
        """The job has changed. Without its final row, it is read again. May be called from any thread."""
        self._loop.call_soon_threadsafe(self._wake, job_id, ended)

    def _wake(self, job_id: str, ended: JobRow | None) -> None:
        for inbox in self._inboxes.get(job_id, ()):
            inbox.put_nowait(ended)

    async def wait(self, job_id: str, read: Callable[[], Job], show: Callable[[JobRow], Job], seconds: float) -> Job:
        """`read` always comes first, as it is what checks that the job is the caller's."""
        inbox, began = asyncio.Queue[JobRow | None](), self._loop.time()
        self._inboxes[job_id].add(inbox)
        try:
            while True:
                job = await run_in_threadpool(read)
                waited = self._loop.time() - began
                if job.status not in ACTIVE or waited >= seconds or self._draining.is_set():
                    return job
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(self._first_poll + waited / 5, 0.5, seconds - waited)):
                        if ended := await inbox.get():
                            return show(ended)
        finally:
            self._inboxes[job_id].discard(inbox)
            if not self._inboxes[job_id]:
                del self._inboxes[job_id]
