"""Follow-up questions and simulations give, from the database, what the engine gives in process."""

import pytest

import apc_engine
from service import example
from tests.data import unemployment
from tests.server import WAIT
from tests.service.problems import assert_problem

QUESTIONS = [
    ("forecast", {"horizon": 2, "extrapolation": "I0", "damping": 0.8}),
    ("effects", {"type": "intrinsic"}),
    (
        "effects",
        {"type": "bounds", "assumptions": [{"type": "slope", "axis": "period", "minimum": 0, "maximum": 0.01}]},
    ),
]


def flat(document):
    if isinstance(document, dict | list):
        return [leaf for part in (document.values() if isinstance(document, dict) else document) for leaf in flat(part)]
    return [document]


@pytest.mark.parametrize(("route", "body"), QUESTIONS)
def test_questions(http, example_fit, route, body):
    expected = getattr(apc_engine.fit(unemployment(), example.SPEC), route)(body).model_dump(mode="json")
    assert flat(http.post(f"{example_fit}/{route}", json=body).json()) == pytest.approx(flat(expected), abs=1e-9)


def test_rates_need_a_log_scale(server, example_fit):
    assert_problem(server.http.post(f"{example_fit}/rates"), 422, "wrong_model", "poisson")
    spec = {**example.SPEC, "family": "log_rate"}
    expected = apc_engine.fit(unemployment(), spec).rates().model_dump(mode="json")
    assert flat(server.http.post(f"{server.fit(unemployment(), spec)}/rates").json()) == pytest.approx(flat(expected))


def test_a_level_that_the_fit_lacks(http, example_fit):
    answer = http.post(f"{example_fit}/effects", json={"type": "equal", "axis": "age", "at": [15, 16]})
    assert_problem(answer, 422, "unknown_level", "steps of 5")


def test_a_simulation(http):
    study = {"age": [0, 1, 0], "period": [0, 0, 1], "cohort": [0] * 5, "seed": 4}
    job = http.post("/v1/simulations", json=study, headers=WAIT).json()
    assert (
        http.get(job["links"]["result"]).json()["estimators"] == apc_engine.simulate(study).model_dump()["estimators"]
    )
    assert [len(http.get(link["href"]).json()["data"]) for link in http.get(job["links"]["plots"]).json()] == [11] * 4
    assert http.get("/v1/simulations").json()["items"][0] == job
    assert_problem(http.get(f"/v1/fits/{job['id']}"), 404, "not_found")
    assert_problem(http.post("/v1/simulations", json={**study, "cohort": [0] * 4}), 422, "invalid_request", "5 cohorts")
