"""Tidy plot data with Vega-Lite specs."""

from apc_engine.methods.output import Output
from apc_engine.plots.canonical import canonical_plots
from apc_engine.plots.charts import Plots
from apc_engine.plots.findings import finding_plots
from apc_engine.plots.lexis import cell_plots
from apc_engine.plots.other_methods import method_plots


def fit_plots(output: Output) -> Plots:
    result, grid = output.result, output.predictor.grid
    return canonical_plots(result) | method_plots(result, grid) | finding_plots(result) | cell_plots(grid, output.cells)
