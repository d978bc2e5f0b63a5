"""The `apc-service` command."""

import json
import threading
from typing import Annotated

import typer
import uvicorn

from service.api.app import create_app
from service.example import fit_example
from service.settings import Settings

app = typer.Typer(help="Age-period-cohort models.", no_args_is_help=True, add_completion=False)


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 8000,
    example: Annotated[bool, typer.Option("--example", help="Fit the bundled example once started.")] = False,
) -> None:
    """Run the REST service."""
    if example:
        threading.Thread(target=lambda: typer.echo(fit_example(f"http://{host}:{port}")), daemon=True).start()
    uvicorn.run(create_app(Settings()), host=host, port=port, access_log=False, timeout_graceful_shutdown=5)


@app.command()
def openapi() -> None:
    """Print the OpenAPI document."""
    typer.echo(json.dumps(create_app(Settings()).openapi(), indent=1))
