"""What the commands share: settings, an up-to-date database, and errors as one line."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer
from pydantic import ValidationError
from sqlalchemy.exc import ArgumentError, DBAPIError

from apc_engine import ApcError
from service.settings import Settings
from service.store.database import migrate
from service.store.store import Store

_EXTRAS = ("celery", "psycopg", "boto3")


def stop(message: str) -> NoReturn:
    typer.echo(f"error: {message}", err=True)
    raise typer.Exit(1)


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except ApcError as error:
        stop(error.detail)
    except ValidationError as error:
        prefix = "APC_" * (error.title == Settings.__name__)
        places = (".".join(map(str, fault["loc"])) for fault in error.errors())
        faults = zip(places, error.errors(), strict=True)
        stop(
            "; ".join(
                f"{prefix}{place.upper() if prefix else place}: {fault['msg']}".lstrip(": ") for place, fault in faults
            )
        )
    except ArgumentError:
        stop("APC_DATABASE_URL is not a database URL. Write it like postgresql+psycopg://user:password@host/name.")
    except DBAPIError as error:
        stop(f"The database cannot be used: {error.orig}")
    except ModuleNotFoundError as error:
        if error.name not in _EXTRAS:
            raise
        stop(f"These settings need {error.name}. Install the 'scale' extra: pip install '.[scale]' in the checkout.")
    except OSError as error:
        stop(str(error))


@contextmanager
def open_store(settings: Settings | None = None) -> Iterator[Store]:
    with plain_errors():
        store = Store(settings or Settings())
        try:
            migrate(store.engine)
            yield store
        finally:
            store.engine.dispose()
