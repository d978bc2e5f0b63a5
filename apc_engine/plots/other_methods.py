"""Pictures of the hierarchical and the interaction method, and of simulations."""

from functools import partial

import numpy as np

from apc_engine.plots import charts, lexis
from apc_engine.plots.charts import Plots, Spec
from apc_engine.sample.grid import Grid
from apc_engine.schema.base import AXES
from apc_engine.schema.plot import Plot
from apc_engine.schema.result import Result
from apc_engine.schema.simulation import SimulationErrors


def method_plots(result: Result, grid: Grid) -> Plots:
    if result.hierarchical:
        parts = [(axis.title(), axis, getattr(result.hierarchical, axis)) for axis in AXES]
        note = "The three trends are separated by the model's assumptions, not by the data."
        return {"effects": partial(charts.curves, "effects", "Cross-classified effects", parts, note)}
    if (found := result.interaction) is None:
        return {}
    main = [("Age", "age", found.age), ("Period", "period", found.period)]
    contrasts = {"Average": found.cohort_average, "Slope": found.cohort_slope, "Curvature": found.cohort_quadratic}
    cohorts = [(title, "cohort", curve) for title, curve in contrasts.items()]
    cells = np.array([cell.estimate for cell in found.cells], dtype=float)
    tests = [
        {"at": c.at, "p_value": c.deviation_p_adjusted, "series": c.classification or "unclassified"}
        for c in found.cohorts
    ]
    y = {
        "field": "p_value",
        "type": "quantitative",
        "title": "adjusted p-value",
        "scale": {"type": "sqrt", "domain": [0, 1]},
    }
    encoding = {"x": charts.time_axis("at", "cohort"), "y": y, "color": charts.series_colour("class")}
    dots = {
        "layer": [
            charts.reference_line(0.05),
            {"mark": {"type": "circle", "size": 70, "opacity": 1}, "encoding": encoding},
        ]
    }
    return {
        "main_effects": partial(charts.curves, "main_effects", "Main effects", main),
        "interactions": partial(
            lexis.heat_map, "interactions", "Age-by-period interactions", grid, cells, diverging=True
        ),
        "cohorts": partial(charts.curves, "cohorts", "Each cohort's interactions", cohorts),
        "cohort_tests": partial(
            charts.plot, "cohort_tests", "Deviation test of each cohort", tests, charts.sized(dots)
        ),
    }


def simulation_plots(result: SimulationErrors) -> Plots:
    titles = {
        "mean": "Mean estimate (dashed: the truth)",
        "sd": "Standard deviation",
        "bias": "Bias",
        "mse": "Mean squared error",
    }
    return {measure: partial(_measure, result, measure, title) for measure, title in titles.items()}


def _measure(result: SimulationErrors, measure: str, title: str) -> Plot:
    data = [
        {
            "panel": effect.axis.title(),
            "series": one.name,
            "at": effect.at,
            "truth": effect.truth,
            measure: getattr(effect, measure),
        }
        for one in result.estimators
        for effect in one.effects
    ]

    def view(axis: str) -> Spec:
        x = charts.time_axis("at", axis)
        encoding = {"x": x, "y": charts.value_axis(measure, None), "color": charts.series_colour()}
        truth = {"x": x, "y": charts.value_axis("truth", None)}
        lines = [{"mark": {"type": "line", "point": {"size": 14}}, "encoding": encoding}]
        dashed = [
            {"mark": {"type": "line", "color": "black", "strokeDash": [4, 3], "strokeWidth": 1}, "encoding": truth}
        ]
        return {"layer": lines + dashed * (measure == "mean")}

    return charts.plot(measure, title, data, charts.panels({axis.title(): view(axis) for axis in AXES}))
