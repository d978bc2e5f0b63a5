"""The bundled example: US unemployment by five-year age group, 1960-2015.

OECD figures in thousands, as printed in Tables 2 and 3 of Fannon and Nielsen (2018).
"""

import time
from pathlib import Path

import httpx

DATA = Path(__file__).with_name("us_unemployment.csv")
SPEC = {
    "time": {"age": "age", "period": "year"},
    "outcome": "unemployed",
    "exposure": "labour_force",
    "family": "binomial",
}


def fit_example(url: str) -> str:
    """Fit the example on a service that is starting, and say where the result is."""
    with httpx.Client(base_url=url, timeout=130, trust_env=False, transport=httpx.HTTPTransport(retries=3)) as client:
        for _ in range(120):
            try:
                dataset = client.post("/v1/datasets", content=DATA.read_bytes()).raise_for_status().json()
                break
            except httpx.ConnectError:
                time.sleep(0.5)
        answer = client.post("/v1/fits", json={"dataset_id": dataset["id"], **SPEC}, headers={"Prefer": "wait=120"})
    links = answer.raise_for_status().json()["links"]
    return f"Fitted the US unemployment example.\n  Result:      {url}{links['result']}\n  API manual:  {url}/docs"
