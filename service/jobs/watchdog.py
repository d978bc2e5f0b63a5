"""The thread that keeps a running job's lease alive, and ends the process when the job must stop."""

import logging
import os
import threading
from typing import Self

from sqlalchemy.exc import SQLAlchemyError

from service.store.leases import Lease
from service.store.store import Store

_log = logging.getLogger(__name__)
_BEAT_SECONDS = 0.25


class Watchdog:
    """A fit can be deep in compiled code, so the one sure way to stop it is to exit. The worker is then replaced."""

    def __init__(self, store: Store, lease: Lease) -> None:
        self._store, self._lease = store, lease
        self._progress = 0.0, "starting"
        self._parent = os.getppid()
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
                    _log.info("job stopped")
                    os._exit(0)
            except SQLAlchemyError:
                _log.warning("the lease could not be renewed")

    def _may_go_on(self) -> bool:
        if os.getppid() != self._parent:
            self._store.leases.release(self._lease, blameless=True)
            return False
        return self._store.leases.renew(self._lease, *self._progress)
