"""One attempt at one job. Every kind of worker calls this."""

import logging
import time
from collections.abc import Callable
from functools import partial

from sqlalchemy.exc import SQLAlchemyError

from apc_engine import ApcError
from service.jobs.watchdog import Watchdog
from service.jobs.work import WORK
from service.problems import Refusal, problem_of
from service.store.jobs import JobRow
from service.store.leases import Lease
from service.store.store import Store

_log = logging.getLogger(__name__)
_RETRY_SECONDS = (0.1, 0.5, 1, 2, 4)


def run(store: Store, lease: Lease) -> None:
    """If the database stays out of reach this raises, the lease expires, and the sweep queues the job again."""
    job = store.leases.claim(lease)
    if job is None:
        return
    record = _attempt(store, job, lease)
    for pause in _RETRY_SECONDS:
        try:
            record()
            return
        except SQLAlchemyError:
            _log.warning("the outcome could not be stored yet")
            time.sleep(pause)
    record()


def _attempt(store: Store, job: JobRow, lease: Lease) -> Callable[[], bool]:
    """Do the work, and return the write that records how it went."""
    try:
        with Watchdog(store, lease) as watchdog:
            return partial(store.leases.succeed, lease, *WORK[job.kind](store, job, watchdog.report))
    except ApcError as caught:
        error = caught
    except MemoryError:
        error = ApcError("memory_limit", "The job ran out of memory. Use fewer rows, coarser groups or fewer terms.")
    except FileNotFoundError:
        detail = "The dataset's file is missing from storage. Upload it again; all processes must share one storage."
        error = Refusal(500, "dataset_file_missing", detail)
    except (SQLAlchemyError, OSError):
        _log.exception("the database or the storage failed, so the job will be tried again")
        return partial(store.leases.release, lease)
    except Exception:
        _log.exception("the job failed unexpectedly")
        error = Refusal(500, "internal_error", "The job met a fault in the service. Please report it with this id.")
    return partial(store.leases.fail, lease, problem_of(error))
