"""From a table and a spec to a sample."""

from collections.abc import Sequence

import numpy as np

from apc_engine.errors import ApcError, listing, quote
from apc_engine.limits import Limits
from apc_engine.sample import outcome, tables
from apc_engine.sample.checks import check_type
from apc_engine.sample.columns import Frame, column_type, missing, select
from apc_engine.sample.covariates import encode
from apc_engine.sample.filters import matches
from apc_engine.sample.grid import Grid
from apc_engine.sample.lexis import place
from apc_engine.sample.rows import Rows, Sample
from apc_engine.sample.selection import Selection
from apc_engine.sample.series import read_series
from apc_engine.sample.time_columns import drop_labelled
from apc_engine.sample.units import count_sampled, read_groups, read_samples, screen_weights
from apc_engine.schema.result import SampleSummary
from apc_engine.schema.spec import Condition, FitSpec


def prepare(frame: Frame, spec: FitSpec, limits: Limits) -> Sample:
    selection = usable_rows(frame, spec.filter, spec.required_columns, list(spec.time.columns.values()))
    outcome.screen(selection, spec)
    screen_weights(selection, spec)
    placement = place(selection, spec, limits, read_samples(selection, spec))
    grid, rows_used = placement.grid, selection.table.num_rows
    groups, series = read_groups(selection, spec, placement), read_series(selection, spec, grid, placement.cell)
    sampled = count_sampled(selection, spec, groups)
    tables.warn_of_repeats(selection, spec, placement)
    cell = tables.sum_grouped(selection, spec, placement)
    y, weight = outcome.response(selection, spec)
    if spec.weights:
        weights = selection.numbers(spec.weights)
        weight = weights / weights.mean() * (1 if weight is None else weight)
    covariates, values, codes = encode(selection, spec, limits)
    rows = Rows(cell, y, weight, values, codes, len(grid), len(covariates))
    exposure = selection.numbers(spec.exposure) if spec.exposure else None
    summary = summarise(selection, grid, rows_used)
    return Sample(
        grid, rows, covariates, summary, selection.notices, groups, series, placement.blocks, exposure, sampled
    )


def usable_rows(
    frame: Frame, conditions: Sequence[Condition], required: Sequence[str], times: Sequence[str] = ()
) -> Selection:
    """The rows that pass the filter and have a value in every required column."""
    table = select(frame, list(dict.fromkeys([*required, *(condition.column for condition in conditions)])))
    for column in table.schema:
        check_type(column.name, column_type(column.type))
    if not table.num_rows:
        raise ApcError("no_rows", "The table has no rows. Send one that has.")
    selection = Selection(table, times)
    _apply_filter(selection, conditions)
    for name in times:
        drop_labelled(selection, name)
    _drop_missing(selection, required)
    return selection


def _apply_filter(selection: Selection, conditions: Sequence[Condition]) -> None:
    passed = np.ones(selection.table.num_rows if conditions else 0, dtype=bool)
    for number, condition in enumerate(conditions, start=1):
        passed &= matches(selection, condition)
        if number == len(conditions) or not passed.any():
            text = f"{quote(condition.column)} {condition.op} {str(condition.value)[:80]}"
            also = " along with the conditions before it" if number > 1 else ""
            selection.drop(~passed, "filtered", f"none meets the condition {text}{also}. Widen the filter.")


def _drop_missing(selection: Selection, required: Sequence[str]) -> None:
    masks = {name: mask for name in required if (mask := missing(selection.table[name])) is not None}
    if masks:
        absent = np.logical_or.reduce(list(masks.values()))
        counts = listing(f"{quote(name)} ({np.count_nonzero(mask):,})" for name, mask in masks.items())
        selection.drop(absent, "missing", f"each lacks a value in {counts}. Fill them in, or use other columns.")
        selection.warn("missing_values", f"{np.count_nonzero(absent):,} rows are left out for lacking {counts}.")


def summarise(selection: Selection, grid: Grid, rows_used: int) -> SampleSummary:
    return SampleSummary(
        rows_used=rows_used,
        rows_missing=selection.dropped["missing"],
        rows_filtered=selection.dropped["filtered"],
        rows_excluded=selection.dropped["excluded"],
        observations=selection.table.num_rows,
        cells=len(grid),
        axes=[axis.summary() for axis in grid.axes],
    )
