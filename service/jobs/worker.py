"""Attempts at jobs. Every kind of worker process makes one `Worker`."""

import logging
import time
from collections.abc import Callable
from functools import partial

from sqlalchemy.exc import SQLAlchemyError

from apc_engine import ApcError
from service import logs
from service.jobs.watchdog import Watchdog, memory_limit
from service.jobs.work import WORK
from service.problems import Refusal, problem_of
from service.settings import Settings
from service.store.job_rows import JobRow
from service.store.leases import Claim, Lease
from service.store.store import Store

_log = logging.getLogger(__name__)
_RETRY_SECONDS = (0.1, 0.5, 1, 2, 4)


class Worker:
    """Runs one job at a time. It holds a thread and connections, so it does not survive a fork."""

    def __init__(self, settings: Settings) -> None:
        self._store = Store(settings, durable=False)
        self._watchdog = Watchdog(self._store)

    def run(self, lease: Lease) -> JobRow | None:
        """Returns the job if it succeeded.

        If the database stays out of reach this raises, the lease expires, and the sweep queues the job again.
        """
        claim = self._store.leases.claim(lease)
        if claim is None:
            return None
        logs.job_id.set(claim.job.id)
        began = time.monotonic()
        outcome, record = self._attempt(claim, lease)
        recorded = _insist(record)
        fields = {"outcome": outcome if recorded else "discarded", "attempt": claim.job.attempts}
        _log.info("job ended", extra={"fields": {**fields, "seconds": round(time.monotonic() - began, 4)}})
        return recorded if isinstance(recorded, JobRow) else None

    def _attempt(self, claim: Claim, lease: Lease) -> tuple[str, Callable[[], object]]:
        """Do the work. Returns how it went, and the write that records that if the lease still holds."""
        store = self._store
        try:
            with self._watchdog.watching(lease) as progress:
                return "succeeded", partial(store.leases.succeed, lease, *WORK[claim.job.kind](store, claim, progress))
        except ApcError as caught:
            error = caught
        except MemoryError:
            error = memory_limit(store.settings)
        except FileNotFoundError:
            detail = "The dataset's file is missing from storage. Upload it again;"
            error = Refusal(500, "dataset_file_missing", f"{detail} all processes must share one storage.")
        except (SQLAlchemyError, OSError):
            _log.exception("the database or the storage failed, so the job will be tried again")
            return "retried", partial(store.leases.release, lease)
        except Exception:
            _log.exception("the job failed unexpectedly")
            error = Refusal(500, "internal_error", "The job met a fault in the service. Please report it with this id.")
        return error.code, partial(store.leases.fail, lease, problem_of(error))


def _insist(record: Callable[[], object]) -> object:
    for pause in _RETRY_SECONDS:
        try:
            return record()
        except SQLAlchemyError:
            _log.warning("the outcome could not be stored yet")
            time.sleep(pause)
    return record()
