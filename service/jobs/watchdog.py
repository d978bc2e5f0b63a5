"""The thread that keeps a running job's lease alive, and ends the process when the job must stop."""

import logging
import os
import threading
import time
from typing import Self

import psutil
from sqlalchemy.exc import SQLAlchemyError

from apc_engine import ApcError
from service.problems import problem_of
from service.settings import Settings
from service.store.leases import Lease
from service.store.store import Store

_log = logging.getLogger(__name__)
_BEAT_SECONDS = 0.25


def memory_limit(settings: Settings) -> ApcError:
    detail = f"The job needs more memory than a worker may use ({settings.max_fit_memory_bytes / 2**20:,.0f} MiB)."
    return ApcError("memory_limit", f"{detail} Use fewer rows, coarser groups or fewer covariates.")


class Watchdog:
    """A fit can be deep in compiled code, so the one sure way to stop it is to exit. The worker is then replaced."""

    def __init__(self, store: Store, lease: Lease) -> None:
        self._store, self._lease = store, lease
        self._progress = 0.0, "starting"
        self._parent, self._began = os.getppid(), time.monotonic()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        self._thread.join()

    def report(self, share: float, stage: str) -> None:
        self._progress = share, stage

    def _watch(self) -> None:
        while not self._done.wait(_BEAT_SECONDS):
            try:
                if not self._may_go_on():
                    _log.info("job stopped", extra={"fields": {"job_id": self._lease.job_id}})
                    os._exit(0)
            except SQLAlchemyError:
                _log.warning("the lease could not be renewed")

    def _may_go_on(self) -> bool:
        if os.getppid() != self._parent:
            self._store.leases.release(self._lease, blameless=True)
            return False
        if error := self._over_limit():
            self._store.leases.fail(self._lease, problem_of(error))
            return False
        return self._store.leases.renew(self._lease, *self._progress)

    def _over_limit(self) -> ApcError | None:
        settings = self._store.settings
        if time.monotonic() - self._began > settings.max_fit_seconds:
            detail = f"The job ran for more than {settings.max_fit_seconds:g} seconds."
            return ApcError("time_limit", f"{detail} Use fewer rows or replications, or set 'compare' to false.")
        return memory_limit(settings) if psutil.Process().memory_info().rss > settings.max_fit_memory_bytes else None
