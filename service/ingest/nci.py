"""The two layouts of the NCI Age Period Cohort web tool: ages down, and events and population in pairs across."""

import re
from collections.abc import Sequence

import pyarrow as pa

from apc_engine.sample.columns import level_name
from service.ingest.reading import Reading, unreadable
from service.ingest.sheets import Line, is_time
from service.ingest.values import Cell, is_value, typed

_SETTING = re.compile(r"(start year|start age|interval)[^:]*:\s*(-?\d+(?:\.\d+)?)", re.IGNORECASE)
_EVENTS = re.compile(r"(.+?)\s*(?:events?|counts?|cases|deaths)", re.IGNORECASE)
_POPULATION = re.compile(r"(.+?)\s*(?:offsets?|population|pop|py|person[- ]years)", re.IGNORECASE)


def read_nci(lines: list[Line], reading: Reading) -> pa.Table | None:
    """None if the sheet is in neither layout."""
    if reading.options.layout or reading.options.header_row:
        return None
    settings = {m[1].lower(): float(m[2]) for line in lines[:12] if (m := _SETTING.match(line.text))}
    if {"start year", "start age"} & settings.keys():
        return _with_settings(lines, settings, reading)
    for position, line in enumerate(lines[:12]):
        if periods := _paired_periods(line):
            body = [row for row in lines[position + 1 :] if not row.wordy and len(row.filled) > 2]
            pairs = [row.cells[1:] for row in body]
            return _table(
                [row.cells[0] for row in body], periods, pairs, body, [o for o in lines if o is not line], reading
            )
    return None


def _with_settings(lines: list[Line], settings: dict[str, float], reading: Reading) -> pa.Table | None:
    body = [line for line in lines if all(map(is_value, line.filled))]
    if len(body) < 2 or any(
        len(line.filled) >= len(body[0].filled) > 2 and line.wordy and ":" not in line.text for line in lines
    ):
        return None
    if len(settings) < 3:
        raise unreadable("An NCI file needs 'Start Year:', 'Start Age:' and 'Interval (Years):'. Add what is missing.")
    inside = [
        line for line in lines if body[0].number < line.number < body[-1].number and not all(map(is_value, line.filled))
    ]
    if inside:
        raise unreadable(f"Line {inside[0].number} of this NCI file holds text among the counts. Correct it.")
    ages = [settings["start age"] + i * settings["interval"] for i in range(len(body))]
    periods = [settings["start year"] + j * settings["interval"] for j in range(max(line.extent for line in body) // 2)]
    return _table(ages, periods, [line.cells for line in body], body, lines, reading)


def _paired_periods(line: Line) -> list[Cell]:
    headers = [level_name(cell) for cell in line.cells[1 : line.extent]]
    events, populations = (
        [pattern.fullmatch(text) for text in headers[i::2]] for i, pattern in enumerate((_EVENTS, _POPULATION))
    )
    periods: list[Cell] = [
        a[1] for a, b in zip(events, populations, strict=False) if a and b and a[1] == b[1] and is_time(a[1])
    ]
    return periods if len(periods) > 1 and 2 * len(periods) == len(headers) else []


def _table(
    ages: Sequence[Cell],
    periods: Sequence[Cell],
    pairs: list[list[Cell]],
    body: list[Line],
    lines: list[Line],
    reading: Reading,
) -> pa.Table:
    rows = []
    for age, cells, line in zip(ages, pairs, body, strict=True):
        if len(cells) < 2 * len(periods) or any(cell != "" for cell in cells[2 * len(periods) :]):
            detail = f"Line {line.number} of this NCI file does not have events and a population for each of"
            raise unreadable(f"{detail} its {len(periods)} periods. Complete it.")
        rows += [(age, period, *cells[2 * j : 2 * j + 2]) for j, period in enumerate(periods)]
    used = {line.number for line in body}
    for line in lines:
        if line.number not in used and not _SETTING.match(line.text):
            reading.skip(f"line {line.number}", line.text)
    reading.found["layout"] = "nci"
    return typed(["age", "period", "events", "population"], list(zip(*rows, strict=True)) or [()] * 4, reading)
