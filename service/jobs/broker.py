"""Celery as a courier of job ids. Results, retries and limits are the database's and the watchdog's business."""

import logging
import os
import queue
import threading
from functools import cache
from typing import Any

from celery import Celery, signals

from apc_engine.estimation import threads
from apc_engine.estimation.compiled import kernels
from service import logs
from service.jobs.work import warm_up
from service.jobs.worker import Worker
from service.settings import Settings
from service.store.leases import Lease

TASK = "apc.run"
UNDELIVERED = "the broker did not take the job; the sweep will offer it again"
_log = logging.getLogger(__name__)


def celery_app(settings: Settings) -> Celery:
    app = Celery("apc", broker=settings.broker_url, set_as_current=False)
    app.conf.update(
        task_default_queue=settings.queue,
        task_ignore_result=True,
        # Together these keep a busy worker from holding messages that an idle one could take.
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        task_publish_retry_policy={"max_retries": 1, "interval_start": 0},
        broker_connection_timeout=3,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        # Acknowledging on Redis is a write, and one that fails leaves the worker's slot taken for good. Without the
        # emulation it is done in the worker alone; the sweep sends again what a dead worker held.
        broker_transport_options={"socket_connect_timeout": 3, "max_retries": 1, "ack_emulation": False},
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_remote_control=False,
        worker_proc_alive_timeout=120,
    )
    return app


class BrokerDispatcher:
    """Publishes from its own thread, so that a broker that is down or slow never holds up a request."""

    def __init__(self, settings: Settings) -> None:
        self._app = celery_app(settings)
        self._outbox: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._publish, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def dispatch(self, job_id: str) -> None:
        self._outbox.put(job_id)

    def ready(self) -> bool:
        try:
            with self._app.connection_for_write() as connection:
                connection.ensure_connection(max_retries=0)
        except Exception:
            return False
        return True

    def stop(self) -> None:
        self._outbox.put(None)
        self._thread.join(5)

    def _publish(self) -> None:
        while job_id := self._outbox.get():
            try:
                self._app.send_task(TASK, args=[job_id])
            except Exception:
                _log.warning(UNDELIVERED, extra={"fields": {"job_id": job_id}})


def work(settings: Settings) -> None:
    """Run a Celery worker until SIGTERM, on which it finishes the jobs that it has started."""
    os.environ.setdefault("APC_THREADS", str(max(1, threads.count() // settings.workers)))
    app = celery_app(settings)
    # Loaded before the fork, so that a replaced worker is ready at once.
    kernels()

    @cache
    def worker_of(process: int) -> Worker:
        return Worker(settings)

    def attempt(job_id: str) -> None:
        worker_of(os.getpid()).run(Lease(str(job_id)))

    def prepare(**arguments: Any) -> None:
        warm_up()
        _log.info("worker ready")

    app.task(name=TASK)(attempt)
    signals.setup_logging.connect(lambda **arguments: logs.configure(settings.log_level), weak=False)
    signals.worker_process_init.connect(prepare, weak=False)
    options = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True, "quiet": True}
    pool = app.Worker(concurrency=settings.workers, pool_cls="prefork", redirect_stdouts=False, **options)
    pool.start()
    raise SystemExit(pool.exitcode)
