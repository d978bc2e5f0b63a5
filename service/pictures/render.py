"""Vega-Lite specs to images."""

import base64
import json
import re
import subprocess
import sys
import threading
from contextlib import suppress

from apc_engine import ApcError
from apc_engine.schema.plot import Plot

MOST_MARKS = 60_000
# JSON escapes of the characters that XML does not allow.
_NOT_XML = re.compile(r"(?<!\\)((?:\\\\)*)\\(?:u00[01][0-9a-f]|ufff[ef]|[bf])")


class _Renderer:
    """One `renderer` process, started when first needed and again if it dies."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def draw(self, plot: Plot, format: str) -> bytes:
        mend = "Fetch it as JSON, or use 'group'."
        if len(plot.data) > MOST_MARKS:
            raise ApcError("plot_too_large", f"The plot has {len(plot.data):,} marks, over {MOST_MARKS:,}. {mend}")
        spec = _NOT_XML.sub(r"\1 ", json.dumps(plot.spec))
        with self._lock:
            for _ in range(2):
                if (answer := self._ask(f"{format} {spec}\n".encode())).endswith(b"\n"):
                    return base64.b64decode(answer)
                self._discard()
        raise ApcError("plot_failed", f"The plot could not be drawn. {mend}")

    def _discard(self) -> None:
        process, self._process = self._process, None
        assert process
        with suppress(BrokenPipeError), process:  # leaving the block closes its pipes and reaps it
            process.kill()

    def _ask(self, line: bytes) -> bytes:
        command, pipe = [sys.executable, "-P", "-m", "service.pictures.renderer"], subprocess.PIPE
        # Its errors could quote users' data, so they stay out of the log.
        self._process = self._process or subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        assert self._process.stdin
        assert self._process.stdout
        with suppress(BrokenPipeError):
            self._process.stdin.write(line)
            self._process.stdin.flush()
        return self._process.stdout.readline()


_RENDERER = _Renderer()


def to_svg(plot: Plot) -> str:
    return _RENDERER.draw(plot, "svg").decode()


def to_png(plot: Plot) -> bytes:
    return _RENDERER.draw(plot, "png")
