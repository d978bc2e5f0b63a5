"""The child process that draws: it reads `FORMAT SPEC` lines, and answers each with a line of base64.

The drawing library holds the interpreter's lock for seconds, which would stall every other request.
"""

import base64
import signal
import sys

import vl_convert

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # it ends when its input does
    for line in sys.stdin:
        format, _, spec = line.partition(" ")
        svg = vl_convert.vegalite_to_svg(spec, vl_version="5.21", allowed_base_urls=[])
        image = svg.encode() if format == "svg" else vl_convert.svg_to_png(svg, scale=2)
        print(base64.b64encode(image).decode(), flush=True)
