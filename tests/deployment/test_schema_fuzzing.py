"""A seeded schemathesis run finds no 500, and no answer outside the OpenAPI document."""

import json
import subprocess
import sys
from pathlib import Path

from service import example
from tests.data import unemployment
from tests.server import WAIT, Server

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_generated_requests(tmp_path):
    with Server(tmp_path, max_fit_seconds=5, max_simulation_draws=100_000) as server:
        dataset_id = server.upload(unemployment().assign(all=1))
        fit = {"dataset_id": dataset_id, **example.SPEC, "family": "poisson"}
        bodies = {
            "fits": fit,
            "batches": {**fit, "by": ["all"]},
            "simulations": {"age": [0] * 3, "period": [0] * 3, "cohort": [0] * 5},
        }
        ids = {
            plural: server.http.post(f"/v1/{plural}", json=body, headers=WAIT).json()["id"]
            for plural, body in bodies.items()
        }
        # Real ids take the generated requests past the 404, and nothing deletes them.
        sections = [
            f'[[operations]]\ninclude-path-regex = "^/v1/{plural}/[{{]id[}}]"\nexclude-method = "DELETE"\n'
            f'parameters = {{ "path.id" = {json.dumps(found)} }}\n'
            for plural, found in {"datasets": dataset_id, **ids}.items()
        ]
        (tmp_path / "schemathesis.toml").write_text("\n".join(sections))
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{server.url}/openapi.json",
            "--checks",
            CHECKS,
        ]
        options = [
            "--seed",
            "1",
            "--max-examples",
            "15",
            "--phases",
            "examples,fuzzing",
            "--suppress-health-check",
            "all",
        ]
        done = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True, timeout=400)
        assert done.returncode == 0, done.stdout[-6000:]
        assert not server.logged("the job failed unexpectedly")
        answered = {entry["route"] for entry in server.logged("request") if entry["status"] == 200}
        assert {"/v1/fits/{id}/effects", "/v1/fits/{id}/rates", "/v1/batches/{id}/tests"} <= answered
