import json

import pytest

from tests.data import unemployment
from tests.service.problems import assert_problem

FRAME = unemployment()
BODIES = {
    "application/vnd.apache.parquet": FRAME.to_parquet(),
    "application/json": FRAME.to_json(orient="records"),
    "application/json; charset=utf-8": json.dumps(FRAME.to_dict("list")),
    "text/csv": FRAME.to_csv(index=False),
}


@pytest.mark.parametrize("how", ["typed", "bytes", "multipart"])
@pytest.mark.parametrize("media_type", BODIES)
def test_upload(http, media_type, how):
    headers = {"Content-Type": media_type if how == "typed" else "application/octet-stream"}
    body = BODIES[media_type]
    options = {"files": {"file": ("table", body)}} if how == "multipart" else {"content": body, "headers": headers}
    answer = http.post("/v1/datasets", **options)
    dataset = answer.json()
    assert (answer.status_code, dataset["rows"]) == (201, 132)
    assert [(column["name"], column["type"]) for column in dataset["columns"]] == [
        ("age", "text"),
        ("year", "integer"),
        ("unemployed", "integer"),
        ("labour_force", "integer"),
    ]
    assert http.get(answer.headers["location"]).json() == dataset


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (FRAME.to_parquet()[:-100], "unreadable_file"),
        (b'[{"a": 1}', "unreadable_file"),
        (b"[1, 2]", "unreadable_file"),
        (b'{"a": [1], "b": [1, 2]}', "unreadable_file"),
        (b"[]", "no_rows"),
        (b"a,b\n", "no_rows"),
    ],
    ids=range(6),
)
def test_a_bad_file_is_refused_and_leaves_nothing(server, body, code):
    before = server.http.get("/v1/datasets?limit=1").json()["items"]
    assert_problem(server.http.post("/v1/datasets", content=body), 422, code)
    assert server.http.get("/v1/datasets?limit=1").json()["items"] == before
    assert not list((server.folder / "data" / "scratch").iterdir())


def test_pages_cover_every_dataset_once(server):
    ids = [server.upload(FRAME) for _ in range(5)]
    seen, query = [], {"limit": 2}
    while query.get("cursor", True):
        page = server.http.get("/v1/datasets", params=query).json()
        seen += [dataset["id"] for dataset in page["items"]]
        query["cursor"] = page["next_cursor"]
    assert seen[:5] == ids[::-1]
    assert len(seen) == len(set(seen))
    assert_problem(server.http.get("/v1/datasets?cursor=x"), 422, "invalid_request", "cursor")


def test_delete(server):
    dataset_id = server.upload(FRAME)
    assert server.http.delete(f"/v1/datasets/{dataset_id}").status_code == 204
    assert_problem(server.http.get(f"/v1/datasets/{dataset_id}"), 404, "not_found")
    assert_problem(server.http.delete("/v1/datasets/%00"), 404, "not_found")
    assert not list(server.folder.rglob(f"{dataset_id}*"))
