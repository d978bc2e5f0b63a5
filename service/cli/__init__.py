"""The `apc-service` command."""

import typer

from service.cli import keys, local, processes

app = typer.Typer(
    help="Age-period-cohort models.", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
app.command()(processes.serve)
app.command()(processes.worker)
app.command()(local.fit)
app.add_typer(keys.app, name="keys")
app.command()(processes.openapi)
