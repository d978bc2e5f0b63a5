"""`apc-service` commands forked from a process that has their imports loaded, which saves each start seconds.

The wheel test, the compose test, the reference cases and the benchmarks start new interpreters instead.
"""

import multiprocessing
import os
from multiprocessing.context import ForkServerProcess
from pathlib import Path

multiprocessing.get_context("forkserver").set_forkserver_preload(
    ["alembic.command", "service.api.app", "service.cli", "sqlalchemy.dialects.postgresql", __name__]
)


class Forked(ForkServerProcess):
    """With the methods of `subprocess.Popen` that the tests use."""

    def __init__(self, arguments, environment, log):
        super().__init__()
        self.command = arguments, environment, log, Path.cwd()
        self.start()

    def run(self):
        from service.cli import app

        arguments, environment, log, folder = self.command
        os.environ.clear()
        os.environ.update(environment)
        os.chdir(folder)
        with log.open("ab") as out:
            for stream in (1, 2):
                os.dup2(out.fileno(), stream)
        app(list(arguments))

    def poll(self):
        return self.exitcode

    def wait(self, seconds=None):
        self.join(seconds)
        assert self.exitcode is not None, "the process did not end"
        return self.exitcode
