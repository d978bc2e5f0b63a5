"""The OpenAPI document, the manual and the migrations match the code."""

import json
import re
from pathlib import Path

from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from service.store.database import migrate
from service.store.tables import metadata

ROOT = Path(__file__).parents[2]


def test_the_committed_openapi_document_is_current(http):
    assert json.loads((ROOT / "openapi/openapi.json").read_text()) == http.get("/openapi.json").json(), "make openapi"


def test_the_manual_loads_nothing_from_elsewhere(http):
    assets = re.findall(r'(?:src|href)="([^"]+)"', http.get("/docs").text)
    assert len(assets) >= 2
    assert all(asset.startswith("/") and http.get(asset).is_success for asset in assets)


def test_migrations_give_the_declared_tables(server):
    engine = server.store().engine
    migrate(engine)
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
