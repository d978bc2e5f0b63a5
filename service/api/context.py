"""What a route is handed: the running service, and who is calling."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from service.api.waiting import Waiters
from service.jobs.dispatcher import Dispatcher
from service.store.store import Store


@dataclass(frozen=True)
class Backend:
    """The parts of a running API process."""

    store: Store
    dispatcher: Dispatcher
    waiters: Waiters


@dataclass(frozen=True)
class Context(Backend):
    """The backend, for one owner's request."""

    owner: str


async def _context(request: Request) -> Context:
    backend: Backend = request.state.backend
    return Context(backend.store, backend.dispatcher, backend.waiters, request.state.owner)


Caller = Annotated[Context, Depends(_context)]
