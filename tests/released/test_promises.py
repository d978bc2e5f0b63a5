"""What a release stored still opens whole, and its API only grows."""

import copy
import gzip
import json
import shutil

import pytest

from service.api.app import create_app
from service.settings import Settings
from tests.released.freeze import FOLDER, ask, surface
from tests.server import Server

RELEASES = sorted(path.parent for path in FOLDER.glob("*/openapi.json.gz"))
CURRENT = create_app(Settings()).openapi()
FLOORS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
CEILINGS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def recorded(release, name):
    return json.loads(gzip.decompress((release / f"{name}.json.gz").read_bytes()))


def assert_contains(now, then, where):
    if isinstance(then, dict):
        for name, part in then.items():
            assert_contains(now[name], part, f"{where}.{name}")
    elif isinstance(then, list):
        for position, (new, old) in enumerate(zip(now, then, strict=True)):
            assert_contains(new, old, f"{where}[{position}]")
    else:
        assert now == (pytest.approx(then, rel=1e-7, abs=1e-10) if isinstance(then, float) else then), where


@each_release
def test_its_data_folder_opens_whole(release, tmp_path):
    shutil.copytree(release / "data", tmp_path / "data")
    promised = recorded(release, "answers")
    with Server(tmp_path, database_url=f"sqlite:///{tmp_path}/data/apc.sqlite3") as server:
        server.http.headers["Authorization"] = f"Bearer {promised['key']}"
        for path, body, answer in promised["answers"]:
            assert_contains(ask(server, path, body), answer, path)
        oldest = server.http.get("/v1/fits").json()["items"][-1]
        again = server.finished(server.submit(oldest["request"]["dataset_id"], oldest["request"]))
        results = [ask(server, fit["links"]["result"], None)["statistics"] for fit in (again, oldest)]
        assert results[0] == pytest.approx(results[1])


def breaks(old, new, where=""):
    """What a program written against `old` would miss in `new`. Both are parts of an OpenAPI document."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old.keys() | new.keys() if where.rpartition("/")[2] != "properties" else ():
            if key in FLOORS and key in new and new[key] > old.get(key, -float("inf")):
                yield f"{where}: {key} rose"
            if key in CEILINGS and key in new and new[key] < old.get(key, float("inf")):
                yield f"{where}: {key} fell"
        # Requests are the models that refuse unknown fields.
        if old.get("additionalProperties") is False and set(new.get("required", ())) - set(old.get("required", ())):
            yield f"{where}: a field became required"
        loosened = (
            (*FLOORS, *CEILINGS, "required")
            if old.get("additionalProperties") is not None or "properties" not in old
            else ()
        )
        prose = ("description", "summary", "title", "example", "examples", "info", "tags", *loosened)
        for key in old if where.rpartition("/")[2] == "properties" else old.keys() - set(prose):
            yield from breaks(old[key], new[key], f"{where}/{key}") if key in new else [f"{where}/{key} is gone"]
    elif isinstance(old, list) and isinstance(new, list):
        yield from (f"{where} lost {str(item)[:60]}" for item in old if all(any(breaks(item, other)) for other in new))
    elif old != new:
        yield f"{where} changed"


@each_release
def test_its_api_only_grows(release):
    assert list(breaks(recorded(release, "openapi"), CURRENT)) == []


@each_release
def test_its_python_names_and_flags_remain(release):
    now = surface()
    for name, parameters in recorded(release, "surface").items():
        assert [parameter for parameter in now[name] if parameter in parameters] == list(parameters), name
        assert all(parameters.get(parameter) for parameter, required in now[name].items() if required), name


@pytest.mark.parametrize(
    "change",
    [
        lambda api, schemas: api["paths"].pop("/v1/fits/{id}/cells"),
        lambda api, schemas: schemas["Statistics"]["properties"].pop("aic"),
        lambda api, schemas: schemas["Forecast"]["properties"].pop("description"),
        lambda api, schemas: schemas["FitRequest"]["required"].append("family"),
        lambda api, schemas: schemas["FitRequest"]["properties"]["family"]["enum"].pop(),
        lambda api, schemas: schemas["FitRequest"]["properties"]["compare"].update(default=False),
        lambda api, schemas: schemas["Stability"]["properties"]["steps"].update(maximum=5),
    ],
)
def test_the_comparison_notices_a_break(change):
    changed = copy.deepcopy(CURRENT)
    change(changed, changed["components"]["schemas"])
    assert any(breaks(CURRENT, changed))
    assert RELEASES
