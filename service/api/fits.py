"""Submitting and managing fits."""

from functools import partial

from fastapi import Response

from apc_engine.sample.checks import check_request
from service.api import routing
from service.api.context import Caller, Context
from service.api.jobs import Resource
from service.api.waiting import Prefer
from service.ingest.intake import keep
from service.ingest.records import from_records
from service.schema import Dataset, Detected, Fit, FitRequest

router = routing.router("fits", "fits")
FITS = Resource("fit", "fits", Fit, ("result", "coefficients", "tests", "covariance", "cells", "plots"))


@router.post("", **FITS.submission)
async def create_fit(request: FitRequest, caller: Caller, prefer: Prefer = None) -> Response:
    """Queue a fit. What the dataset's columns already show to be wrong is refused at once."""
    return await FITS.submit(caller, partial(_add, request, caller), prefer)


def _add(request: FitRequest, caller: Context) -> str:
    store = caller.store

    def check(dataset: Dataset) -> None:
        check_request(request, dataset.columns, dataset.rows, store.settings.engine_limits, whole=not request.filter)

    if request.dataset_id is not None:
        check(dataset := store.datasets.get(caller.owner, request.dataset_id))
    else:
        with store.files.scratch() as folder:
            dataset, file = keep(from_records(request.data), folder, Detected(format="json"))
            check(dataset)
            store.datasets.add(caller.owner, dataset, file, inline=True)
    stored = request.model_copy(update={"dataset_id": dataset.id}).model_dump_json(exclude={"data"}, exclude_unset=True)
    return store.jobs.add(caller.owner, "fit", stored, dataset.id)


FITS.add_routes(router)
