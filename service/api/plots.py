"""A fit's plots, and how any set of plots is served."""

from typing import Annotated

from fastapi import Path, Response

from apc_engine.errors import listing, quote
from apc_engine.plots import fit_plots
from apc_engine.plots.charts import Plots
from apc_engine.schema.base import Answer
from apc_engine.schema.plot import Plot
from service.api import routing
from service.api.jobs import JobId
from service.api.results import StoredOutput
from service.api.routing import as_json
from service.problems import Refusal

router = routing.router("fits/{id}/plots", "plots")
PlotName = Annotated[str, Path(description="The plot's name.")]


class PlotLink(Answer):
    """A plot that can be fetched."""

    name: str
    """Its name."""
    title: str
    """What it shows."""
    href: str
    """Its path."""


def plot_links(plots: Plots, path: str) -> list[PlotLink]:
    return [PlotLink(name=name, title=draw().title, href=f"{path}/plots/{name}") for name, draw in plots.items()]


def plot_response(plots: Plots, name: str) -> Response:
    if name not in plots:
        raise Refusal(404, "not_found", f"There is no plot {quote(name)}. Choose from {listing(plots, most=30)}.")
    return as_json(plots[name]())


@router.get("")
def list_fit_plots(id: JobId, output: StoredOutput) -> list[PlotLink]:
    """The plots that this fit has."""
    return plot_links(fit_plots(output), f"/v1/fits/{id}")


@router.get("/{name}", response_model=Plot)
def get_fit_plot(name: PlotName, output: StoredOutput) -> Response:
    """One plot."""
    return plot_response(fit_plots(output), name)
