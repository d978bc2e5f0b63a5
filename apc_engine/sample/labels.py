"""Reading time labels such as `15-19`."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Label:
    """What a label says. `upper` is the bound as written, 19 in `15-19`; None for a single value."""

    kind: Literal["time", "summary", "missing", "unreadable"]
    lower: float = float("nan")
    upper: float | None = None


_NUMBER = r"(\d+(?:\.\d+)?)"
_SINGLE = re.compile(r"[-+]?\d+(?:\.\d+)?")
_RANGE = re.compile(rf"{_NUMBER} ?- ?{_NUMBER}")
_UNITS = re.compile(r"(?<![a-z])years?(?![a-z])")


def read_label(label: str) -> Label:
    text = " ".join(_UNITS.sub("", unicodedata.normalize("NFKC", label).casefold()).split())
    if not text:
        return Label("missing")
    if _SINGLE.fullmatch(text):
        return Label("time", float(text))
    if (match := _RANGE.fullmatch(text)) and float(match[1]) <= float(match[2]):
        return Label("time", float(match[1]), float(match[2]))
    return Label("unreadable")
