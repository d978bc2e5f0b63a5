"""Run a reference checker against a started service: python -m tests.reference CHECK.py [PREFIX ...]."""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.server import Server

if __name__ == "__main__":
    checker, *prefixes = sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
        sys.exit(subprocess.call([sys.executable, checker, server.url, *prefixes]))
