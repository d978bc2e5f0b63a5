"""How the engine reports what is wrong with its input."""

from collections.abc import Iterable
from itertools import islice


class ApcError(ValueError):
    """Input that cannot be used. `code` is stable; `detail` names the cause and the mend."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


def listing(items: Iterable[object], total: int | None = None, most: int = 6) -> str:
    """The first few items, and a count of the rest."""
    if total is None:
        items = list(items)
        total = len(items)
    shown = [str(item) for item in islice(items, most)]
    rest = total - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more" if rest > 0 else "")


def quote(value: object) -> str:
    """A user's value, cut to a length that suits a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def plain(value: float) -> str:
    """A number as a user would write it: 27, not 27.0."""
    return f"{value + 0.0:.10g}"
