"""Vega-Lite specs to images."""

import base64
import json
import re
import subprocess
import threading

from apc_engine import ApcError
from apc_engine.schema.plot import Plot
from service.child_process import ChildProcess

MOST_MARKS = 60_000
# JSON escapes of the characters that XML does not allow.
_NOT_XML = re.compile(r"(?<!\\)((?:\\\\)*)\\(?:u00[01][0-9a-f]|ufff[ef]|[bf])")


class _Renderer:
    """One `renderer` process, started when first needed and again if it dies."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._child: ChildProcess | None = None

    def draw(self, plot: Plot, format: str) -> bytes:
        mend = "Fetch it as JSON, or use 'group'."
        if len(plot.data) > MOST_MARKS:
            raise ApcError("plot_too_large", f"The plot has {len(plot.data):,} marks, over {MOST_MARKS:,}. {mend}")
        spec = _NOT_XML.sub(r"\1 ", json.dumps(plot.spec))
        with self._lock:
            for _ in range(2):
                # Its errors could quote users' data, so they stay out of the log.
                self._child = self._child or ChildProcess("service.pictures.renderer", stderr=subprocess.DEVNULL)
                if answer := self._child.ask(f"{format} {spec}"):
                    return base64.b64decode(answer)
                self._child.close()
                self._child = None
        raise ApcError("plot_failed", f"The plot could not be drawn. {mend}")


_RENDERER = _Renderer()


def to_svg(plot: Plot) -> str:
    return _RENDERER.draw(plot, "svg").decode()


def to_png(plot: Plot) -> bytes:
    return _RENDERER.draw(plot, "png")
