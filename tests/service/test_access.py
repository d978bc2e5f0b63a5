"""Keys, owners, and the guards of a service that has no keys."""

import json
import re

import httpx
import pytest

from service import example
from tests.data import unemployment
from tests.server import WAIT, Server, until
from tests.service.problems import assert_problem


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("keyed"), max_requests_per_minute=200) as server:
        yield server


def client(server, key):
    return httpx.Client(base_url=server.url, headers={"Authorization": f"Bearer {key}"}, timeout=120, trust_env=False)


@pytest.mark.parametrize("headers", [{"Host": "other.example"}, {"Origin": "http://other.example"}, {"Origin": "null"}])
def test_without_keys_foreign_headers_are_refused(http, headers):
    for path in ("/v1/datasets", "/health/live"):
        assert_problem(http.get(path, headers=headers), 403, "foreign_origin")


def test_its_own_origin_is_welcome(server):
    assert server.http.get("/v1/datasets", headers={"Origin": server.url}).is_success
    assert server.http.get("/v1/datasets", headers={"Host": f"localhost:{server.port}"}).is_success


def test_without_keys_it_will_not_listen_beyond_loopback(server):
    status, said = server.command("serve", "--host", "0.0.0.0", "--port", str(server.port))
    assert (status, "no API keys" in said) == (1, True)


def test_a_key_s_life(keyed):
    assert keyed.http.get("/v1/datasets").is_success
    key = keyed.command("keys", "create", "ada")[1].strip()
    assert_problem(keyed.http.get("/v1/datasets"), 401, "unauthorized")
    assert client(keyed, key).get("/v1/datasets", headers={"Host": "apc.example"}).is_success
    with keyed.store().engine.connect() as connection:
        assert key[-20:] not in str(connection.exec_driver_sql("SELECT * FROM api_keys").all())
    key_id, status, _, owner = keyed.command("keys", "list")[1].split()
    assert (status, owner, keyed.command("keys", "revoke", key_id)[0]) == ("active", "ada", 0)
    for caller in (client(keyed, key), keyed.http):
        assert_problem(caller.get("/v1/datasets"), 401, "unauthorized")


def test_an_owner_sees_only_its_own_on_every_route(keyed):
    keys = keyed.store().keys
    ada, bob = client(keyed, keys.create("ada")), client(keyed, keys.create("bob"))
    upload = {"content": unemployment().assign(all=1).to_parquet(), "headers": {"Idempotency-Key": "same"}}
    ids = {"datasets": ada.post("/v1/datasets", **upload).json()["id"]}
    fit = {"dataset_id": ids["datasets"], **example.SPEC}
    study = {"age": [0] * 3, "period": [0] * 3, "cohort": [0] * 5}
    for plural, body in {"fits": fit, "batches": {**fit, "by": ["all"]}, "simulations": study}.items():
        ids[plural] = ada.post(f"/v1/{plural}", json=body, headers=WAIT).json()["id"]
        assert len(ada.get(f"/v1/{plural}").json()["items"]) == 1
        assert bob.get(f"/v1/{plural}").json()["items"] == []
    for path, operations in keyed.http.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items() if path.startswith("/v1") else ():
            url = re.sub("{id}", ids[path.split("/")[2]], path).replace("{name}", "overview")
            assert_problem(keyed.http.request(method, url), 401, "unauthorized")
            if "{id}" in path:
                content = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
                assert_problem(bob.request(method, url, json=content.get("example")), 404, "not_found")
    join = {"left_id": ids["datasets"], "right_id": ids["datasets"], "on": ["age", "year"]}
    assert_problem(bob.post("/v1/datasets/join", json=join), 404, "not_found")
    assert_problem(bob.post("/v1/fits", json=fit), 404, "not_found")
    assert bob.post("/v1/datasets", **upload).json()["id"] != ids["datasets"]
    assert ada.get(f"/v1/fits/{ids['fits']}/result").is_success


def test_the_request_rate_is_limited_per_owner(keyed):
    keys = keyed.store().keys
    eager = client(keyed, keys.create("eager"))
    refusal = until(lambda: (answer := eager.get("/v1/fits")).status_code != 200 and answer)
    assert_problem(refusal, 429, "rate_limited")
    assert int(refusal.headers["retry-after"]) >= 1
    assert client(keyed, keys.create("calm")).get("/v1/fits").is_success


def test_logs_carry_ids_and_no_data(server):
    frame = unemployment().assign(unemployed="s3cret-value")
    spec = {**example.SPEC, "filter": [{"column": "year", "op": ">", "value": 0}]}
    fit = server.finished(server.submit(server.upload(frame), spec, headers={"X-Request-ID": "trace-1"}))
    assert "s3cret-value" in fit["error"]["detail"]
    until(lambda: [entry for entry in server.logged("job ended") if entry["job_id"] == fit["id"]])
    assert [entry["job_id"] for entry in server.logged("request") if entry["request_id"] == "trace-1"] == [fit["id"]]
    text = server.process.log.read_text()
    assert "s3cret-value" not in text
    assert all(json.loads(line)["level"] for line in text.splitlines())


def test_metrics(http, example_fit):
    text = http.get("/metrics").text
    assert re.search(r'apc_http_requests_total{method="POST",route="/v1/fits",status="202"} [1-9]', text)
    assert re.search(r'apc_jobs{kind="fit",status="succeeded"} [1-9]', text)
