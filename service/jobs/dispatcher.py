"""What the API needs of a dispatcher. It only delivers ids: the job's row is the truth."""

from typing import Protocol


class Dispatcher(Protocol):
    """A lost or doubled delivery is harmless, because of the sweep and the claim."""

    def start(self) -> None: ...

    def dispatch(self, job_id: str) -> None:
        """Never blocks and never raises."""

    def ready(self) -> bool: ...

    def stop(self) -> None: ...
