"""The default dispatcher: warm child processes, each looked after by a thread."""

import json
import logging
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from sqlalchemy.exc import SQLAlchemyError

from apc_engine.estimation import threads
from service.child_process import ChildProcess
from service.store.job_rows import JobRow
from service.store.leases import Lease
from service.store.store import Store

_log = logging.getLogger(__name__)


class EmbeddedDispatcher:
    """Calls `on_change` with a job's id when an attempt at it has ended, and with its row if it succeeded."""

    def __init__(self, store: Store, on_change: Callable[[str, JobRow | None], None]) -> None:
        self._store, self._on_change = store, on_change
        self._queue: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._waiting: set[str] = set()
        self._children: set[ChildProcess] = set()
        self._busy: set[ChildProcess] = set()
        self._warm, self._stopping = threading.Event(), threading.Event()
        self._cores = threads.count()
        self._threads = [threading.Thread(target=self._tend, daemon=True) for _ in range(store.settings.workers)]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def dispatch(self, job_id: str) -> None:
        if job_id not in self._waiting:
            self._waiting.add(job_id)
            self._queue.put(job_id)

    def ready(self) -> bool:
        return self._warm.is_set()

    def stop(self) -> None:
        """Running jobs get `drain_seconds` to finish. Those that do not are queued again for the next start."""
        self._stopping.set()
        deadline = time.monotonic() + self._store.settings.drain_seconds
        while self._busy and time.monotonic() < deadline:
            time.sleep(0.05)
        for child in list(self._children):
            child.process.kill()
        for thread in self._threads:
            thread.join(5)

    def _tend(self) -> None:
        while not self._stopping.is_set():
            try:
                child = ChildProcess("service.jobs.child")
            except OSError:
                _log.exception("a worker could not be started")
                time.sleep(1)
                continue
            self._children.add(child)
            if not self._stopping.is_set() and child.ask(self._store.settings.model_dump_json()):
                self._warm.set()
                self._feed(child)
            else:
                self._stopping.wait(1)
            self._children.discard(child)
            child.close()

    def _feed(self, child: ChildProcess) -> None:
        alive = True
        while alive and not self._stopping.is_set() and child.process.poll() is None:
            try:
                job_id = self._queue.get(timeout=0.2)
            except queue.Empty:
                continue
            self._waiting.discard(job_id)
            if self._stopping.is_set():
                return
            lease = Lease(job_id)
            self._busy.add(child)
            # A fit that runs alone gets every core; fits that run together share them.
            sharing = min(len(self._busy) + len(self._waiting), len(self._threads))
            answer = child.ask(f"{job_id} {lease.token} {max(1, self._cores // sharing)}")
            alive, row = answer is not None, json.loads(answer or "null")
            self._busy.discard(child)
            if not alive:
                with suppress(SQLAlchemyError):  # the lease then expires instead
                    self._store.leases.release(lease, blameless=self._stopping.is_set())
                self.dispatch(job_id)
            self._on_change(job_id, row and JobRow(**row))
