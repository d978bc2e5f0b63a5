"""Errors as RFC 9457 problem documents."""

from http import HTTPStatus

from apc_engine import ApcError
from apc_engine.schema.base import Answer


class Problem(Answer):
    """What went wrong, and how to mend it."""

    type: str = "about:blank"
    """Always `about:blank`; `code` tells problems apart."""
    title: str
    """The name of the status."""
    status: int
    """The HTTP status. In a failed job, the status that the problem would have had at submission."""
    code: str
    """A stable name for the kind of problem."""
    detail: str
    """The column, row or value at fault, and the way to mend it."""


class Refusal(ApcError):
    """An error whose status is not the 422 that the engine's errors get."""

    def __init__(self, status: int, code: str, detail: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(code, detail)
        self.status = status
        self.headers = headers


def problem_of(error: ApcError) -> Problem:
    status = error.status if isinstance(error, Refusal) else 422
    # Text quoted from a request may not be valid Unicode.
    detail = error.detail.encode(errors="replace").decode()
    return Problem(title=HTTPStatus(status).phrase, status=status, code=error.code, detail=detail)


def not_found(kind: str) -> Refusal:
    return Refusal(404, "not_found", f"There is no {kind} with this id. It may have been deleted.")
