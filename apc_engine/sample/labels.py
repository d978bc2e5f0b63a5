"""Reading time labels: `15-19`, `25 à 29 ans`, `1943-47`, `85+`, `<1`, `Total`."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Label:
    """What a label says. `upper` is the bound as written, 19 in `15-19`; None for a single value."""

    kind: Literal["time", "date", "summary", "missing", "spreadsheet_date", "unreadable"]
    lower: float = math.nan
    upper: float | None = None


_NUMBER = r"(\d{1,9}(?:\.\d+)?)"
_UNITS = re.compile(
    r"(?<![a-z])(?:(?:years?|yrs?|y|ans?|anos?|anni|jahren?|jaar|of age|old|aged?|ages|born|de|von|from)\.?)(?![a-z])"
)
_SINGLE = re.compile(r"[-+]?\d{1,11}(?:\.\d+)?")
_RANGE = re.compile(rf"{_NUMBER} ?(?:-+|to|a|bis|tot|/|_|\.\.|through) ?{_NUMBER}")
_HALF_OPEN = re.compile(rf"{_NUMBER} (?:to|-|bis) ?(?:under|unter|<) ?{_NUMBER}")
_BRACKETS = re.compile(rf"([\[(])(-?\d{{1,9}}(?:\.\d+)?), ?(?:{_NUMBER}|inf) ?([\])])")
_OPEN_ABOVE = re.compile(
    rf"{_NUMBER} ?(?:\+|plus|(?:and|or|&|et|ou|und|y)? ?(?:over|older|above|more|up|plus|mehr|alter|mas))"
    rf"|(?:>=|≥|over|ge) ?{_NUMBER}"
)
_ABOVE = re.compile(rf"> ?{_NUMBER}")
_BELOW = re.compile(rf"(?:<|under|less than|below|moins|unter|lt) ?{_NUMBER}")
_UP_TO = re.compile(rf"(?:<=|≤) ?{_NUMBER}|{_NUMBER} (?:and|or) (?:under|younger)")
_QUARTER = re.compile(r"(\d{4})[ -]?q([1-4])")
_DATE = re.compile(r"(\d{4})[-/]\d\d?[-/]\d\d?(?:[ t][\d:.+z-]+)?|\d\d?[-/.]\d\d?[-/.](\d{4})(?: [\d:]+)?")
_MONTH = "(?:jan|feb|fev|mar|apr|avr|may|mai|jun|jui|jul|aug|aou|sep|oct|okt|nov|dec|dez)[a-z]*\\.?"
_SPREADSHEET_DATE = re.compile(rf"{_MONTH}[-/ ]\d\d|\d\d?\.?[-/ ]{_MONTH}(?:[-/ ]\d+)?")
_SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:totals?|totale|totaal)\b.*|all(?: ages?| age groups| years| periods| cohorts)?(?: .*)?"
    r"|age[- ](?:standardi[sz]ed|adjusted).*|overall|sum|ensemble|tous(?: les)? ages|insgesamt|gesamt|crude.*"
)
_MISSING = {"", "na", "n/a", "nan", ".", "unknown", "unk", "not stated", "ns", "missing", "age unknown", "unknown age"}
# Above this, a number is a year, and a range's short upper bound takes its first digits from the lower.
_YEARS = 1000


def read_label(label: str) -> Label:
    letters = unicodedata.normalize("NFKD", label[:200]).casefold()
    text = " ".join(re.sub("[\u2010-\u2015\u2212]", "-", letters).split())
    text = "".join(character for character in text if not unicodedata.combining(character))
    if text in _MISSING:
        return Label("missing")
    if _SUMMARY.fullmatch(text):
        return Label("summary")
    if match := _DATE.fullmatch(text):
        return Label("date", float(match[1] or match[2]))
    if _SPREADSHEET_DATE.fullmatch(text):
        return Label("spreadsheet_date")
    return _interval(" ".join(_UNITS.sub(" ", text).split()))


def _interval(text: str) -> Label:
    def numbers(pattern: re.Pattern[str]) -> list[float]:
        match = pattern.fullmatch(text)
        return [float(group) for group in match.groups() if group] if match else []

    if _SINGLE.fullmatch(text):
        return Label("time", float(text))
    if found := numbers(_QUARTER):
        return Label("time", found[0] + (found[1] - 1) / 4)
    if found := numbers(_RANGE):
        lower, upper = found
        if lower > _YEARS and upper < 100:
            upper = lower + (upper - lower) % 100
        # 2003-01 is a month, not 98 years.
        return (
            Label("time", lower, upper)
            if lower <= upper and (found[1] >= lower or upper - lower < 50)
            else Label("unreadable")
        )
    if match := _BRACKETS.fullmatch(text):
        # Times are taken to be whole, so (14, 19] and [15, 20) both hold 15 to 19.
        lower = math.floor(float(match[2])) + 1 if match[1] == "(" else float(match[2])
        upper = float(match[3] or "inf") - (match[4] == ")")
        return Label("time", lower, max(lower, upper))
    if (found := numbers(_HALF_OPEN)) and found[0] < found[1]:
        return Label("time", found[0], found[1] - 1)
    if found := numbers(_OPEN_ABOVE) or [value + 1 for value in numbers(_ABOVE)]:
        return Label("time", found[0], math.inf)
    if (found := numbers(_UP_TO) or [value - 1 for value in numbers(_BELOW)]) and 0 <= found[0] < _YEARS:
        return Label("time", 0.0, found[0])
    return Label("unreadable")
