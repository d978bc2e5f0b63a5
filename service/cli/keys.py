"""Making and revoking API keys."""

from datetime import UTC, datetime
from typing import Annotated

import typer

from service.cli.startup import open_store, stop

app = typer.Typer(help="Manage API keys. Once there is one, every /v1 request needs one.", no_args_is_help=True)


@app.command()
def create(owner: Annotated[str, typer.Argument(help="Keys with the same owner see the same data.")]) -> None:
    """Print a new key. It is stored as a hash, and cannot be shown again."""
    if not owner.isprintable() or not 0 < len(owner) <= 200:
        stop("An owner is 1 to 200 printable characters.")
    with open_store() as store:
        typer.echo(store.keys.create(owner))


@app.command("list")
def list_keys() -> None:
    """List each key's id, status, date and owner."""
    with open_store() as store:
        for key in store.keys.all():
            status = "revoked" if key.revoked_at else "active"
            typer.echo(f"{key.id}  {status:7}  {datetime.fromtimestamp(key.created_at, UTC):%Y-%m-%d}  {key.owner}")


@app.command()
def revoke(key_id: Annotated[str, typer.Argument(help="The id from 'keys list', or the key itself.")]) -> None:
    """Revoke a key at once. Its owner's data stay."""
    with open_store() as store:
        if not store.keys.revoke(key_id.removeprefix("apc_").partition("_")[0]):
            stop("There is no active key with that id. See 'apc-service keys list'.")
