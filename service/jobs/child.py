"""An embedded worker process. It reads its settings, then one job a line.

It answers each with a line: the job's row as JSON if it succeeded, which saves a waiting request a query.
"""

import json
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
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    settings = Settings.model_validate_json(sys.stdin.readline())
    logs.configure(settings.log_level)
    worker = Worker(settings)
    warm_up()
    print(file=answers, flush=True)
    for line in sys.stdin:
        job_id, token, threads = line.split()
        os.environ["APC_THREADS"] = threads
        try:
            job = worker.run(Lease(job_id, token))
        except SQLAlchemyError:
            logging.getLogger(__name__).exception("the database is out of reach")
            job = None
        print(json.dumps(job and vars(job)), file=answers, flush=True)


if __name__ == "__main__":
    main()
