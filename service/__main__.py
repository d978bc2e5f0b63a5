"""`python -m service` is `apc-service`."""

from service.cli import app

app()
