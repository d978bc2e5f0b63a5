"""Tidy plot data with Vega-Lite specs."""

from apc_engine.methods.output import Output
from apc_engine.plots.canonical import canonical_plots
from apc_engine.plots.charts import Plots
from apc_engine.plots.findings import finding_plots
from apc_engine.plots.lexis import cell_plots


def fit_plots(output: Output) -> Plots:
    return (
        canonical_plots(output.result) | finding_plots(output.result) | cell_plots(output.predictor.grid, output.cells)
    )
