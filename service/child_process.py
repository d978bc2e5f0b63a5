"""A module run as a child process that answers each line with a line."""

import subprocess
import sys
from contextlib import suppress


class ChildProcess:
    def __init__(self, module: str, stderr: int | None = None) -> None:
        # -P keeps a folder called "service" in the working directory from being imported.
        command = [sys.executable, "-P", "-m", module]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=stderr)

    def ask(self, line: str) -> bytes | None:
        """Send a line and wait for the answer, newline included; None if the process died instead."""
        assert self.process.stdin
        assert self.process.stdout
        try:
            self.process.stdin.write(line.encode() + b"\n")
            self.process.stdin.flush()
            answer: bytes = self.process.stdout.readline()
        except OSError:
            return None
        return answer if answer.endswith(b"\n") else None

    def close(self) -> None:
        with suppress(BrokenPipeError), self.process:  # leaving the block closes its pipes and reaps it
            self.process.kill()
