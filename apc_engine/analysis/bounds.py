"""The stretch of the solution line that inequalities allow."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from apc_engine.analysis.constraints import Rule, Solutions
from apc_engine.analysis.estimates import Reporter
from apc_engine.errors import ApcError, plain
from apc_engine.estimation.predictor import compose
from apc_engine.schema.base import AXES
from apc_engine.schema.effects import Bounds, MonotoneBound, NamedRange, RangeAt, SlopeBound


def inequalities(solutions: Solutions, assumptions: Sequence[MonotoneBound | SlopeBound]) -> tuple[list[Rule], str]:
    """Each as weights @ solution >= value; and the assumptions in words."""
    rules, sentences = [], []
    for asked in assumptions:
        name = asked.axis
        if asked.type == "slope":
            for sign, limit, word in ((1, asked.minimum, "least"), (-1, asked.maximum, "most")):
                if limit is not None:
                    sentences.append(f"the {name} slope is at {word} {plain(limit)}")
                    rules.append(Rule(sentences[-1], sign * solutions.slope(name)[None], np.array([sign * limit])))
            continue
        levels = solutions.grid[name].levels
        low, high = asked.between or levels[[0, -1]]
        inside = np.flatnonzero((levels >= low - 1e-9) & (levels <= high + 1e-9))
        if len(inside) < 2:
            detail = f"Fewer than two {name}s lie between {plain(low)} and {plain(high)}."
            raise ApcError("unknown_level", f"{detail} Widen the range, and give its lower end first.")
        sign, verb = (1, "fall") if asked.direction == "increasing" else (-1, "rise")
        sentences.append(f"the {name} effect does not {verb} from {plain(low)} to {plain(high)}")
        steps = solutions.on_axis(name, sign * np.diff(np.eye(len(levels))[inside], axis=0))
        for level, step in zip(inside, steps, strict=False):
            words = f"the {name} effect does not {verb} from {plain(levels[level])} to {plain(levels[level + 1])}"
            rules.append(Rule(words, step[None], np.zeros(1)))
    return rules, f"Assumed: {'; '.join(sentences)}."


def bound(solutions: Solutions, rules: list[Rule], reporter: Reporter) -> Bounds:
    """Each inequality allows a half-line of solutions; the innermost of each direction binds."""
    maps, shift = solutions.under(rules[0])
    weights, values = np.vstack([rule.weights for rule in rules]), np.concatenate([rule.values for rule in rules])
    pull = weights @ solutions.trend
    # How far along the trend from the first rule's solution each rule is met exactly.
    reach_maps, reach_shift = -compose(weights, maps) / pull[:, None], (values - weights @ shift) / pull
    reach = solutions.fitted.values(reach_maps) + reach_shift
    if np.isnan(reach).any():
        detail = (
            f"The data do not identify the effects in this assumption: {rules[int(np.isnan(reach).argmax())].words}."
        )
        raise ApcError("not_identified", f"{detail} Leave those levels out of its range, or use 'group' in the fit.")
    floor = max(np.flatnonzero(pull > 0), key=reach.__getitem__, default=None)
    ceiling = min(np.flatnonzero(pull < 0), key=reach.__getitem__, default=None)
    rounding = 1e-12 * np.abs(solutions.fitted.effects).max()
    if floor is not None and ceiling is not None and reach[floor] - reach[ceiling] > rounding:
        gap = reporter.one(reach_maps[floor] - reach_maps[ceiling], shift=reach_shift[floor] - reach_shift[ceiling])
        error = f", with standard error {gap.std_error:.3g}" if gap.std_error else ""
        statement = (
            f"The assumptions contradict the estimates: no solution has both that {rules[floor].words} and that "
            f"{rules[ceiling].words}. They miss by a slope of {gap.estimate:.3g}{error}."
        )
        return Bounds(feasible=False, statement=statement)
    quantities = np.vstack([*map(solutions.slope, AXES), np.eye(solutions.size)[1:]])
    ends, open_end = [], [{"estimate": None, "lower": None, "upper": None}] * len(quantities)
    for binding in (floor, ceiling):
        maps, shift = solutions.under(rules[binding if binding is not None else 0])
        found = reporter.fields(compose(quantities, maps), shift=quantities @ shift)
        # What does not move with the trend is bounded even at an open end.
        moves = np.abs(quantities @ solutions.trend) > 1e-9
        ends.append([none if binding is None and m else f for f, none, m in zip(found, open_end, moves, strict=True)])
    ranges = [
        _range(*(pair if rising else pair[::-1]))
        for *pair, rising in zip(*ends, quantities @ solutions.trend > 0, strict=True)
    ]
    bands = {
        str(axis.name): [
            RangeAt(at=at, **found)
            for at, found in zip(axis.levels, ranges[2:][solutions.fitted.slices[axis.name]], strict=True)
        ]
        for axis in solutions.grid.axes
    }
    binds = " and that ".join(rules[i].words for i in (floor, ceiling) if i is not None)
    one_sided = " The other side is unbounded." if floor is None or ceiling is None else ""
    slopes = [NamedRange(name=name, **found) for name, found in zip(AXES, ranges, strict=False)]
    return Bounds(feasible=True, statement=f"What binds is that {binds}.{one_sided}", slopes=slopes, **bands)


def _range(least: dict[str, Any], most: dict[str, Any]) -> dict[str, Any]:
    return {"minimum": least["estimate"], "maximum": most["estimate"], "lower": least["lower"], "upper": most["upper"]}
