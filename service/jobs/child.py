"""An embedded worker process. It reads its settings, then one job a line, and answers each with a line."""

import logging
import os
import signal
import sys

from sqlalchemy.exc import SQLAlchemyError

from service import logs
from service.jobs.work import warm_up
from service.jobs.worker import Worker
from service.settings import Settings
from service.store.leases import Lease


def main() -> None:
    # The server decides when its workers stop, also when a signal goes to the whole process group.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    # Whatever a library prints must not be taken for an answer.
    answers = os.dup(1)
    os.dup2(2, 1)
    settings = Settings.model_validate_json(sys.stdin.readline())
    logs.configure(settings.log_level)
    worker = Worker(settings)
    warm_up()
    os.write(answers, b"\n")
    for line in sys.stdin:
        job_id, token, threads = line.split()
        os.environ["APC_THREADS"] = threads
        try:
            worker.run(Lease(job_id, token))
        except SQLAlchemyError:
            logging.getLogger(__name__).exception("the database is out of reach")
        os.write(answers, b"\n")


if __name__ == "__main__":
    main()
