"""Joining statements into one commit, and when a commit reaches the disk."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine

from service.store.files import flush


@contextmanager
def transaction(engine: Engine) -> Iterator[Connection]:
    with engine.connect() as connection, together(connection):
        yield connection


@contextmanager
def together(connection: Connection) -> Iterator[None]:
    """A transaction on a connection that has not yet been used."""
    with connection.begin():
        # SQLite takes its write lock at once, because one taken later fails instead of waiting.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.dialect.name == "sqlite" else "BEGIN")
        yield


@contextmanager
def flushed_at_end(engine: Engine) -> Iterator[Connection]:
    """Other processes see each commit at once, and it is on the disk when the block ends.

    So a worker can start, and others can write, while the disk is busy. PostgreSQL commits as usual.
    """
    with engine.connect() as connection:
        if engine.dialect.name != "sqlite":
            yield connection
            return
        driver: Any = connection.connection.driver_connection
        driver.execute("PRAGMA synchronous = NORMAL")
        try:
            yield connection
        finally:
            if not connection.invalidated:
                driver.rollback()  # a failed commit can leave its transaction open, which would block the pragma
                driver.execute("PRAGMA synchronous = FULL")
        flush_commits(connection)


def flush_commits(connection: Connection) -> None:
    """Flush SQLite's write-ahead log, which is all that `synchronous = FULL` adds to a commit."""
    if connection.dialect.name == "sqlite":
        # SQLite's own name for the file, with links resolved.
        file = connection.exec_driver_sql("PRAGMA database_list").all()[0].file
        # Closing a file drops the process's locks on it, but SQLite holds none on the log.
        with suppress(FileNotFoundError):  # without a log, every commit has been flushed already
            flush(Path(f"{file}-wal"))
