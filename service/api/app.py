"""The application: its routes, and what starts and stops with it."""

import gc
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache, partial

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.concurrency import run_in_threadpool

import apc_engine
from apc_engine.estimation.threads import blas_for
from service.api import batches, datasets, errors, fits, health, openapi, plots, questions, results, simulations
from service.api.context import Backend
from service.api.gate import Gate
from service.api.observer import Metrics, Observer
from service.api.waiting import Waiters
from service.jobs.dispatcher import Dispatcher
from service.jobs.embedded import EmbeddedDispatcher
from service.jobs.sweeper import Sweeper
from service.settings import Settings
from service.store.database import migrate
from service.store.store import Store

_DESCRIPTION = """Age-period-cohort models. Upload a table, queue a fit, then read its result or ask it questions.

Cohort is period minus age, so the three linear trends cannot be told apart. The default method reports only what
is identified. A number that the data do not identify is `null`, and the answer's `warnings` say why."""
_TAGS = {
    "datasets": "Upload, join and inspect tables.",
    "fits": "Queue a model, and follow it.",
    "results": "What a finished fit found.",
    "plots": "A fit's plots, as data or pictures.",
    "questions": "Answered at once from a finished fit's estimate.",
    "batches": "One fit for each group of a dataset.",
    "simulations": "Monte Carlo studies of the estimators.",
    "operations": "Health and metrics.",
}


def _dispatcher(store: Store, waiters: Waiters) -> Dispatcher:
    if store.settings.broker_url is None:
        return EmbeddedDispatcher(store, waiters.notify)
    from service.jobs.broker import BrokerDispatcher  # Celery is an extra

    return BrokerDispatcher(store.settings)


def create_app(settings: Settings) -> FastAPI:
    """Setting the event `app.state.draining` releases the requests that are waiting for a job."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[dict[str, Backend]]:
        store, waiters = Store(settings), Waiters(app.state.draining, notified=settings.broker_url is None)
        migrate(store.engine)
        dispatcher = _dispatcher(store, waiters)
        sweeper = Sweeper(store, dispatcher.dispatch)
        dispatcher.start()
        sweeper.start()
        # What exists now lives for good; scanning it in every full collection would stall requests.
        gc.freeze()
        # The cores are the workers'.
        with blas_for():
            yield {"backend": Backend(store, dispatcher, waiters)}
        await run_in_threadpool(sweeper.stop)
        await run_in_threadpool(dispatcher.stop)
        store.engine.dispose()

    app: FastAPI = FastAPIOffline(
        title="APC service",
        version=apc_engine.__version__,
        description=_DESCRIPTION,
        openapi_tags=[{"name": name, "description": text} for name, text in _TAGS.items()],
        lifespan=lifespan,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    for module in (health, datasets, fits, results, plots, questions, batches, simulations):
        app.include_router(module.router)
    errors.install(app)
    app.state.draining, app.state.metrics = threading.Event(), Metrics()
    app.add_middleware(Gate, settings=settings)
    app.add_middleware(Observer, metrics=app.state.metrics)
    app.openapi = cache(partial(openapi.document, app))  # type: ignore[method-assign]
    return app
