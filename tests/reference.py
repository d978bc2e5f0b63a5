"""Run a reference checker against a started service: python -m tests.reference CHECK.py [PREFIX ...].

TEST_POSTGRES and TEST_BROKER choose the database and a broker.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.server import Server

if __name__ == "__main__":
    checker, *prefixes = sys.argv[1:]
    broker = os.environ.get("TEST_BROKER")
    settings = {"broker_url": broker, "queue": "apc-reference"} if broker else {}
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), **settings) as server:
        if broker:
            server.spawn("worker", "worker")
        sys.exit(subprocess.call([sys.executable, checker, server.url, *prefixes]))
