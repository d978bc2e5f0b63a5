"""From request to result over HTTP, with the dataset already uploaded."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from apc_engine import fit
from benchmarks import peers, workloads
from benchmarks.measure import alternately, duration, faster, report, timed
from service import example
from tests.server import WAIT, Server


def _request(server: Any, dataset_id: str, spec: dict[str, Any]) -> None:
    job = server.http.post("/v1/fits", json={"dataset_id": dataset_id, **spec}, headers=WAIT).json()
    server.http.get(job["links"]["result"]).raise_for_status()


def run() -> None:
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), workers=2) as server:
        frame = workloads.census()
        dataset_id, design = server.upload(frame), peers.factors(frame)
        for family in workloads.OUTCOMES:
            request = partial(_request, server, dataset_id, workloads.spec_for(frame, family, **workloads.ONE_FIT))
            ours, glum = alternately(3, request, partial(peers.glum, frame, design, family))
            faster(f"`census`, {family}: one fit over HTTP", ours, "glum", glum, 3)

        frame = workloads.survey()
        spec = workloads.spec_for(frame, "binomial")
        remote, local = alternately(
            21, partial(_request, server, server.upload(frame), spec), partial(fit, frame, spec)
        )
        name, ratio = "`survey`, binomial: 16 models over HTTP", remote / local
        report(name, duration(remote), f"in process {duration(local)}", ratio, "≤ 1.2", ratio <= 1.2)

        frame = pd.read_csv(example.DATA)
        request = partial(_request, server, server.upload(frame), example.SPEC)
        remote, local = alternately(201, request, partial(fit, frame, example.SPEC))
        # On their own, because a health check that follows a fit finds cold caches and would flatter the ratio.
        health, _ = timed(partial(server.http.get, "/health/live"), 1001)
        beside, trips = f"in process {duration(local)}; a health check {duration(health)}", (remote - local) / health
        report(
            "A small fit over HTTP: extra time in health checks", duration(remote), beside, trips, "≤ 10", trips <= 10
        )
