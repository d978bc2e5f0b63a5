"""The loop that makes every accepted job finish, whatever was lost on the way."""

import logging
import threading
import time
from collections.abc import Callable

from service.store.store import Store

_log = logging.getLogger(__name__)


class Sweeper:
    """Safe to run in any number of processes at once."""

    def __init__(self, store: Store, dispatch: Callable[[str], None]) -> None:
        self._store, self._dispatch = store, dispatch
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._loop, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(10)

    def _loop(self) -> None:
        first, next_tidy = True, 0.0
        while not self._stopping.is_set():
            try:
                for job_id in self._store.leases.sweep(everything=first):
                    self._dispatch(job_id)
                first = False
                if time.monotonic() > next_tidy:
                    next_tidy = time.monotonic() + 4 * self._store.settings.lease_seconds
                    self._tidy()
            except Exception:
                _log.exception("the sweep failed, and will be tried again")
            self._stopping.wait(min(1.0, self._store.settings.lease_seconds / 4))

    def _tidy(self) -> None:
        self._store.scratch.clear_abandoned()
        if days := self._store.settings.retention_days:
            self._store.expire(days)
