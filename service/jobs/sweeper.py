"""The loop that makes every accepted job finish, whatever was lost on the way."""

import logging
import threading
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
        first = True
        while not self._stopping.is_set():
            try:
                for job_id in self._store.leases.sweep(everything=first):
                    self._dispatch(job_id)
                first = False
            except Exception:
                _log.exception("the sweep failed, and will be tried again")
            self._stopping.wait(min(1.0, self._store.settings.lease_seconds / 4))
