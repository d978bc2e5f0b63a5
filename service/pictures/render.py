"""Vega-Lite specs to images."""

import json
import re

import vl_convert

from apc_engine import ApcError
from apc_engine.schema.plot import Plot

MOST_MARKS = 60_000
# JSON escapes of the characters that XML does not allow.
_NOT_XML = re.compile(r"(?<!\\)((?:\\\\)*)\\(?:u00[01][0-9a-f]|ufff[ef]|[bf])")


def to_svg(plot: Plot) -> str:
    if len(plot.data) > MOST_MARKS:
        detail = f"The plot has {len(plot.data):,} marks, and at most {MOST_MARKS:,} are drawn."
        raise ApcError("plot_too_large", f"{detail} Fetch it as JSON, or use 'group'.")
    return vl_convert.vegalite_to_svg(
        _NOT_XML.sub(r"\1 ", json.dumps(plot.spec)), vl_version="5.21", allowed_base_urls=[]
    )


def to_png(plot: Plot) -> bytes:
    return vl_convert.svg_to_png(to_svg(plot), scale=2)
