import io

import numpy as np
import pandas as pd
import pytest

import apc_engine
from service import example
from tests.data import SPEC, simulated, unemployment
from tests.server import WAIT
from tests.service.problems import assert_problem

FRAME = simulated(1)


def test_the_result_is_the_engine_s(http, example_fit):
    result = http.get(f"{example_fit}/result").json()
    provenance = result.pop("provenance")
    assert result == apc_engine.fit(unemployment(), example.SPEC).result.model_dump(mode="json")
    assert result["statistics"]["deviance"] == pytest.approx(267.806, abs=1e-3)
    assert provenance["engine_version"] == apc_engine.__version__
    assert (
        provenance["dataset_sha256"] == http.get(f"/v1/datasets/{provenance['request']['dataset_id']}").json()["sha256"]
    )


def test_accepted_without_a_wait_and_created_with_one(server):
    body = {"dataset_id": server.upload(FRAME), **SPEC}
    queued, done = server.http.post("/v1/fits", json=body), server.http.post("/v1/fits", json=body, headers=WAIT)
    assert (queued.status_code, done.status_code) == (202, 201)
    assert (done.json()["status"], done.json()["progress"]) == ("succeeded", 1)
    assert server.finished(queued.headers["location"])["status"] == "succeeded"
    assert all(server.http.get(path).is_success for path in done.json()["links"].values())
    listed = server.http.get("/v1/fits", params={"limit": 1, "status": "succeeded"}).json()
    assert listed["items"] == [done.json()]


@pytest.mark.parametrize("orient", ["records", "list"])
def test_inline_data_go_with_their_fit(http, orient):
    fit = http.post("/v1/fits", json={"data": FRAME.to_dict(orient), **SPEC}, headers=WAIT).json()
    assert http.get(fit["links"]["result"]).json()["sample"]["rows_used"] == len(FRAME)
    assert http.delete(fit["links"]["self"]).status_code == 204
    assert_problem(http.get(fit["links"]["result"]), 404, "not_found")
    assert_problem(http.get(f"/v1/datasets/{fit['request']['dataset_id']}"), 404, "not_found")


@pytest.mark.parametrize(("part", "rows"), [("coefficients", 42), ("tests", 15), ("covariance", 42), ("cells", 132)])
def test_tables_in_three_formats(http, example_fit, part, rows):
    path = f"{example_fit}/{part}"
    parquet = pd.read_parquet(io.BytesIO(http.get(path, params={"format": "parquet"}).content))
    csv = pd.read_csv(io.StringIO(http.get(path, headers={"Accept": "text/csv"}).text))
    document = http.get(path).json()
    assert len(parquet) == len(csv) == rows
    numeric = list(parquet.select_dtypes("number"))
    np.testing.assert_allclose(csv[numeric], parquet[numeric])
    if part == "covariance":
        np.testing.assert_allclose(parquet[document["names"]], document["matrix"])
    else:
        flat = pd.json_normalize(document, sep="_").reindex(columns=numeric)
        np.testing.assert_allclose(flat.astype(float), parquet[numeric])


def test_a_stored_fit_answers_after_its_dataset_is_gone(server):
    path = server.fit(FRAME, SPEC)
    server.http.delete(f"/v1/datasets/{server.http.get(path).json()['request']['dataset_id']}").raise_for_status()
    question = {"type": "polynomial", "axis": "age", "degree": 2}
    expected = apc_engine.fit(FRAME, SPEC).test(question).wald.model_dump()
    assert server.http.post(f"{path}/tests", json=question).json()["wald"] == pytest.approx(expected)
    question = {"type": "linear", "restrictions": [{"terms": {"dd_age[2]": 1}}]}
    assert_problem(server.http.post(f"{path}/tests", json=question), 422, "unknown_coefficient", "Did you mean")


@pytest.mark.parametrize(
    ("options", "code", "says"),
    [
        ({"outcome": "z"}, "unknown_column", "'z'"),
        ({"outcome": "kind"}, "not_numeric", "'kind'"),
        ({"outcome": "count", "family": "binomial"}, "invalid_outcome", "0 or 1"),
        ({"exposure": "x"}, "invalid_exposure", "negative"),
        ({"covariates": ["id"]}, "too_many_levels", "'id'"),
        ({"time": {"age": "born", "period": "period"}}, "invalid_time", "dates of birth"),
        ({"famliy": "poisson"}, "invalid_request", "famliy"),
        ({"time": {"age": "age"}}, "invalid_request", "at least two"),
        ({"data": []}, "invalid_request", "either"),
    ],
)
def test_refused_at_submission(server, options, code, says):
    dataset_id = server.upload(FRAME.assign(id=FRAME.index.astype(str), born=pd.Timestamp("1970-01-01")))
    assert_problem(server.http.post("/v1/fits", json={"dataset_id": dataset_id, **SPEC, **options}), 422, code, says)


def test_what_only_fitting_shows_is_a_failed_fit(server):
    spec = {**SPEC, "filter": [{"column": "age", "op": ">", "value": 99}]}
    path = server.submit(server.upload(FRAME), spec)
    fit = server.finished(path)
    assert (fit["status"], fit["error"]["code"], fit["error"]["status"]) == ("failed", "no_rows", 422)
    assert_problem(server.http.get(f"{path}/result"), 409, "no_result", "failed")
    assert_problem(server.http.post(f"{path}/cancel"), 409, "already_finished")


@pytest.mark.parametrize("body", [b"{", b'{"confidence": NaN}', b'{"outcome": "\\ud800"}', b"\xff"], ids=range(4))
def test_broken_json(http, body):
    assert_problem(
        http.post("/v1/fits", content=body, headers={"Content-Type": "application/json"}), 422, "invalid_json"
    )


def test_other_mistakes_are_problems_too(http):
    assert_problem(http.post("/v1/fits", data={"a": "b"}), 415, "unsupported_media_type")
    assert_problem(http.post("/v1/fits", json={"dataset_id": "none", **SPEC}), 404, "not_found", "dataset")
    assert_problem(http.put("/v1/fits"), 405, "method_not_allowed")
    assert_problem(http.get("/v2"), 404, "not_found")


def test_names_stay_text_in_csv(server):
    path = server.fit(FRAME.rename(columns={"x": "=1+1"}), {**SPEC, "covariates": ["=1+1"]})
    assert '"\'=1+1"' in server.http.get(f"{path}/coefficients?format=csv").text
    assert server.http.get(f"{path}/covariance?format=csv").text.splitlines()[0].endswith('"\'=1+1"')


def test_plots(http, example_fit):
    links = {link["name"]: link["href"] for link in http.get(f"{example_fit}/plots").json()}
    assert {"overview", "lexis_counts", "lexis_means", "lexis_residuals", "age_by_period", "age_by_cohort"} <= set(
        links
    )
    overview = http.get(links["overview"]).json()
    assert len({record["panel"] for record in overview["data"]}) == len(overview["spec"]["concat"]) == 9
    curve = http.get(f"{example_fit}/result").json()["detrended"]["age"]
    drawn = [record["upper"] for record in overview["data"] if record["panel"] == "Detrended age"]
    assert drawn == [point["upper"] for point in curve]
    assert_problem(http.get(f"{example_fit}/plots/pie"), 404, "not_found", "overview")


def test_a_result_repeats_what_was_assumed_in_reading_its_file(server):
    text = FRAME.rename(columns={"y": "é"}).to_csv(index=False).encode("cp1252")
    dataset_id = server.http.post("/v1/datasets", content=text).json()["id"]
    result = server.http.get(server.finished(server.submit(dataset_id, {**SPEC, "outcome": "é"}))["links"]["result"])
    assert [warning["code"] for warning in result.json()["warnings"]] == ["assumed_encoding"]
