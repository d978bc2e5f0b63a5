"""Replicas, S3, a database that goes away, and the compose file's own commands."""

import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import boto3
import yaml
from moto.server import ThreadedMotoServer
from sqlalchemy import make_url

from tests.data import SPEC, simulated
from tests.deployment.cluster import Relay
from tests.server import Server, free_port, isolated, new_database, until
from tests.service.problems import assert_problem

ROOT = Path(__file__).parents[2]


def test_replicas_start_together_and_share_s3(tmp_path, monkeypatch):
    port = free_port()
    aws = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
    }
    for name, value in aws.items():
        monkeypatch.setenv(name, value)
    with ExitStack() as stack:
        moto = ThreadedMotoServer("127.0.0.1", port, verbose=False)
        moto.start()
        stack.callback(moto.stop)
        s3 = boto3.client("s3", endpoint_url=aws["AWS_ENDPOINT_URL"])
        s3.create_bucket(Bucket="apc")
        url, drop = new_database()
        stack.callback(drop)
        first, second = replicas = [
            Server(tmp_path / name, database_url=url, storage_url="s3://apc/data") for name in "ab"
        ]
        for replica in replicas:
            replica.environment |= aws
            stack.push(replica.launch())
        dataset_id = first.await_health().upload(simulated())
        assert [entry["Key"] for entry in s3.list_objects_v2(Bucket="apc")["Contents"]] == [
            f"data/{dataset_id}.parquet"
        ]
        assert first.finished(second.await_health().submit(dataset_id, SPEC))["status"] == "succeeded"
        assert not list(tmp_path.rglob("*.parquet"))
        second.http.delete(f"/v1/datasets/{dataset_id}").raise_for_status()
        assert s3.list_objects_v2(Bucket="apc")["KeyCount"] == 0


def test_readiness_follows_the_database(tmp_path):
    url, drop = new_database()
    relay = Relay(make_url(url).set(port=make_url(url).port or 5432).render_as_string(hide_password=False))
    with ExitStack() as stack:
        stack.callback(drop)
        server = stack.enter_context(Server(tmp_path, database_url=relay.url))
        relay.cut()
        for path in ("/health/ready", "/v1/fits"):
            assert_problem(server.http.get(path), 503, "unavailable")
        assert "apc_database_up 0" in server.http.get("/metrics").text
        relay.open()
        server.await_health().fit(simulated(), SPEC)


def test_the_compose_file_as_plain_processes(tmp_path):
    text = (ROOT / "docker-compose.yml").read_text()
    assert all(":?" in use for use in re.findall(r"\$\{.*?}", text)), "a secret has a default"
    assert re.search(r"^USER [1-9]", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    server, redis_port = Server(tmp_path), str(free_port())
    here = {
        r"\$\{\w+:\?.*?}": "secret",
        r"postgresql\+psycopg://apc:secret@postgres:5432/apc": server.environment["APC_DATABASE_URL"],
        "@redis:6379": f"@127.0.0.1:{redis_port}",
        "DIR: /data": f"DIR: {tmp_path}",
        "0.0.0.0": "127.0.0.1",
        "8000": str(server.port),
    }
    for pattern, replacement in here.items():
        text, count = re.subn(pattern, replacement, text)
        assert count, pattern
    services = yaml.safe_load(text)["services"]
    services["redis"]["command"] += ["--bind", "127.0.0.1", "--port", redis_port]
    services["redis"]["healthcheck"]["test"][2:2] = ["-p", redis_port]

    def run(name, command, start=subprocess.run):
        environment = isolated(services[name]["environment"])
        environment["PATH"] = f"{Path(sys.executable).parent}:{environment['PATH']}"
        return start(command, env=environment, cwd=tmp_path, stdout=subprocess.PIPE, text=True)

    with server.cleanup as stack:
        for name in ("redis", "api", "worker"):
            process = stack.enter_context(run(name, services[name]["command"], subprocess.Popen))
            stack.callback(process.terminate)
        for name in ("redis", "api", "worker"):
            until(lambda name=name: run(name, services[name]["healthcheck"]["test"][1:]).returncode == 0)
        assert_problem(server.http.get("/v1/fits"), 401, "unauthorized")
        key = run("api", ["apc-service", "keys", "create", "team"]).stdout.strip()
        server.http.headers["Authorization"] = f"Bearer {key}"
        server.fit(simulated(), SPEC)
