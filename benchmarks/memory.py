"""A worker's peak memory."""

import tempfile
from pathlib import Path

from benchmarks import workloads
from benchmarks.measure import report
from tests.server import Server

_MB = 1e6


def run() -> None:
    for rows in (6_000_000,):
        frame = workloads.census(rows)
        for family, outcome in workloads.OUTCOMES.items():
            used = frame[["age", "period", outcome, *workloads.covariates(frame)]]
            allowed = 3 * used.memory_usage(index=False).sum() / _MB + 400
            with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
                server.fit(used, workloads.spec_for(frame, family))
                (worker,) = server.process.children()
                status = Path(f"/proc/{worker.pid}/status").read_text()
            peak = int(status.split("VmHWM:")[1].split()[0]) * 1024 / _MB
            name = f"Peak worker memory, {rows // 10**6} million rows, {family}"
            report(name, f"{peak:.0f} MB", f"allowed {allowed:.0f} MB", peak / allowed, "≤ 1", peak <= allowed)
