"""Parsing JSON from outside."""

import re
from typing import Any

import numpy as np
from pydantic_core import from_json

from apc_engine import ApcError

_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def parse(text: bytes, max_depth: int, allow_nan: bool = False) -> Any:
    """Raises `ValueError` for what is not JSON. Unlike the standard parser, it refuses broken Unicode."""
    if text.count(b"[") + text.count(b"{") > max_depth:
        brackets = np.frombuffer(_STRINGS.sub(b"", text).translate(None, _NOT_BRACKETS), dtype=np.uint8)
        if (
            np.cumsum(np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1)), dtype=np.int32).max(initial=0)
            > max_depth
        ):
            raise ApcError("too_deep", f"The JSON is nested more than {max_depth} levels deep. Flatten it.")
    return from_json(text, allow_inf_nan=allow_nan)
