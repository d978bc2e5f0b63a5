"""Columns that are set apart by spaces."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from service.ingest.sheets import Line, is_time
from service.ingest.values import is_value

_TOKEN = re.compile(r'"([^"]*)"|([^ ]+)')
_GAP = re.compile("[^ ]  +[^ ]")


def looks_aligned(sample: str) -> bool:
    """Wide gaps between words that no delimiter explains. The numbers may then hold commas."""
    rows = [row for row in sample.split("\n")[:200] if row.strip()]
    gaps = sum(bool(re.search(r"[^\s,;|]  +[^\s,;|]", row)) and not re.search(r"[\t;|]|,[^ 0-9]", row) for row in rows)
    return 2 * gaps > len(rows)


def split_aligned(text: str) -> Iterator[Line]:
    """By words; or, if the rows differ in their number of words, by the gutters that they all share."""
    rows = [row.expandtabs().rstrip(" ") for row in text.split("\n")]
    words = [[quoted or bare for quoted, bare in _TOKEN.findall(row)] for row in rows]
    table = _extent(rows, words)
    inked = [i for i in table if rows[i].strip("-=+ ")]
    if len({len(words[i]) for i in inked}) > 1 and any(_GAP.search(rows[i]) for i in inked):
        edges = _gutters([rows[i] for i in inked])
        for i in table:
            words[i] = [rows[i][start:stop].strip() for start, stop in pairwise(edges)]
    for i, row in enumerate(words):
        if any(row):
            yield Line(i + 1, list(row) if i in table else [rows[i].strip()])


def _values(words: list[str]) -> int:
    return sum(is_value(word) or is_time(word) for word in words)


def _extent(rows: list[str], words: list[list[str]]) -> range:
    """The lines from the header to the last row of data."""
    mostly = [2 * _values(row) >= max(len(row), 3) for row in words]
    data = [i for i, row in enumerate(words) if mostly[i] or (_GAP.search(rows[i]) and _values(row))]
    # A title with a date in it stands apart from the rows, and is mostly words.
    while (
        len(data) > 1 and data[1] > data[0] + 1 and not mostly[data[0]] and not any(map(_GAP.search, rows[: data[0]]))
    ):
        del data[0]
    if not data:
        return range(0)
    first, last = data[0], data[-1]
    while first and len(words[first - 1]) == len(words[first]) and _values(words[first - 1]):
        first -= 1
    # The newest row of a triangle is a label and one number.
    while last + 1 < len(rows) and 1 < len(words[last + 1]) <= len(words[last]) and is_value(words[last + 1][-1]):
        last += 1
    top = words[first]
    numbers = [float(word) for word in top[1:] if word.isdigit()]
    rising = (
        len(numbers) == len(top) - 1 > 1 and len({b - a for a, b in pairwise(numbers)}) == 1 and numbers[0] < numbers[1]
    )
    if rising and len(data) > 1 and (not _values(top[:1]) or len(words[data[1]]) > len(top)):
        return range(first, last + 1)
    return range(next((i for i in range(first - 1, -1, -1) if rows[i].strip("-=+ ")), first), last + 1)


def _gutters(rows: list[str]) -> list[int]:
    """Where columns start. One blank between two runs of ink is a gutter only if both have a header and data."""
    ink = np.zeros((2, max(map(len, rows))), dtype=bool)
    for number, row in enumerate(rows):
        ink[min(number, 1), : len(row)] |= np.frombuffer(row.encode("utf-32-le"), dtype=np.uint32) != 32
    runs = [match.span() for match in re.finditer(b"\1+", ink.any(axis=0).tobytes())]
    starts = [runs[0][0]]
    for (_, end), (start, stop) in pairwise(runs):
        header, data = (bool(part[starts[-1] : end].any()) for part in ink)
        # Row names have no header.
        complete = data and (header or (len(starts) == 1 and not starts[0]))
        # The first word of a long, right-aligned text is not part of the numbers before it.
        after_numbers = all(is_value(row[starts[-1] : end].strip()) for row in rows[1:200])
        overhang = after_numbers and not all(row[start:stop].strip() for row in rows[1:200])
        if start > end + 1 or (complete and (overhang or ink[:, start:stop].any(axis=1).all())):
            starts.append(start)
    return [*starts, ink.shape[1]]
