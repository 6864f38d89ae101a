"""The contract of a running service, over HTTP alone.

KYP_TEST_URL points this suite at any service, and KYP_TEST_API_KEYS gives two of its keys.
"""

import json
import uuid
from io import BytesIO

import httpx
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from scipy.io import loadmat

from kyp_client import JobFailedError, JobNotFoundError
from kyp_solver import random_problem, solve, verify
from tests.tasks import GAIN, GAIN_DOCUMENT, GAIN_JSON, GAIN_OPTIMUM, submit_slow


@pytest.fixture
def finished(http):
    """The path of a finished job."""
    path = http.post("/v1/jobs", json=GAIN_DOCUMENT).headers["Location"]
    assert http.get(path, params={"wait": 60}).json()["state"] == "finished"
    return path


def events(http, path, **request):
    """Each event of a whole stream, as a dict of its fields."""
    response = http.get(f"{path}/events", **request)
    assert response.headers["Content-Type"].startswith("text/event-stream")
    blocks = [block for block in response.text.split("\n\n") if block and block[0] != ":"]
    return [dict(line.split(": ", 1) for line in block.splitlines()) for block in blocks]


def test_a_job_goes_from_submission_to_a_certified_result(http):
    response = http.post("/v1/jobs", json=GAIN_DOCUMENT)
    assert response.status_code == 202
    path = response.headers["Location"]
    assert path == f"/v1/jobs/{response.json()['id']}"

    job = http.get(path, params={"wait": 60}).json()
    assert (job["state"], job["status"], job["attempts"]) == ("finished", "optimal", 1)
    assert job["created_at"] < job["started_at"] < job["finished_at"] < job["expires_at"]

    result = http.get(f"{path}/result").json()
    assert result["objective"] == pytest.approx(GAIN_OPTIMUM, rel=1e-6)
    assert result["certificate"]["gap"] <= 1e-7
    rows = http.get(f"{path}/progress").json()["iterations"]
    assert [row["iteration"] for row in rows] == list(range(1, result["iterations"] + 1))
    assert job["progress"] == rows[-1]
    assert http.get(f"{path}/progress", params={"after": 2}).json()["iterations"] == rows[2:]


def test_every_format_holds_the_same_result(http, finished):
    def fetch(format):
        return http.get(f"{finished}/result", params={"format": format}).content

    expected = json.loads(fetch("json"))
    npz = np.load(BytesIO(fetch("npz")))
    assert npz["P"].tolist() == loadmat(BytesIO(fetch("mat")))["P"].tolist() == expected["P"]
    assert npz["Z.0"].tolist() == expected["Z"][0]
    assert json.loads(str(npz["report"]))["objective"] == expected["objective"]
    verdict = http.get(f"{finished}/result", params={"arrays": False}).json()
    assert verdict == {**expected, "P": [], "Z": []}


def test_the_service_and_the_local_solver_agree(client):
    problem = random_problem(8, 2, 3, 0.01, seed=1)
    result = client.solve(problem)
    assert result.status == "optimal"
    assert verify(problem, result).ok
    assert result.objective == pytest.approx(solve(problem).objective, rel=1e-6)


def test_events_carry_the_progress_and_can_be_resumed(http, finished):
    *steps, end = events(http, finished)
    rows = http.get(f"{finished}/progress").json()["iterations"]
    assert [json.loads(step["data"]) for step in steps] == rows
    assert (end["event"], json.loads(end["data"])["state"]) == ("end", "finished")
    assert events(http, finished, headers={"Last-Event-ID": steps[1]["id"]}) == [*steps[2:], end]
    assert events(http, finished, params={"after": 2}) == [*steps[2:], end]


def test_events_follow_a_new_job_to_its_end(http, client):
    job_id = client.submit(random_problem(30, 3, 5, 0.02, seed=0)).id
    *steps, _ = events(http, f"/v1/jobs/{job_id}")
    assert [int(step["id"]) for step in steps] == [*range(1, client.result(job_id).iterations + 1)]


def test_cancelling_a_running_job_returns_its_best_iterate(http, client):
    job_id = submit_slow(client)
    assert http.get(f"/v1/jobs/{job_id}/result").status_code == 409
    asked = client.cancel(job_id)
    assert client.wait(job_id).state == "cancelled"
    result = client.result(job_id)
    assert result.status == "cancelled"
    assert result.iterations <= asked.progress.iteration + 2
    assert result.P.shape == (60, 60)
    assert result.certificate.gap > result.tol


def test_cancelling_a_queued_job_ends_it_at_once(http, client):
    busy = [submit_slow(client, n=80) for _ in range(http.get("/readyz").json()["workers"])]
    try:
        job = client.cancel(client.submit(GAIN, idempotency_key=(key := uuid.uuid4().hex)).id)
    finally:
        for job_id in busy:
            client.delete(job_id)
    assert (job.state, job.attempts) == ("cancelled", 0)
    with pytest.raises(JobFailedError, match="cancelled"):
        client.solve(GAIN, idempotency_key=key)


@pytest.mark.parametrize(("option", "value"), [("max_iterations", 2), ("time_limit", 1e-6)])
def test_a_job_that_reaches_a_limit_finishes_with_its_best_iterate(client, option, value):
    job = client.wait(client.submit(GAIN, **{option: value}).id)
    assert (job.state, job.status) == ("finished", option)
    assert client.result(job.id).P.shape == (1, 1)


def test_cancelling_an_ended_job_changes_nothing(http, finished):
    assert http.get(finished).json() == http.post(f"{finished}/cancel").json()


def test_a_deleted_job_is_gone_and_frees_its_worker(http, client):
    job_id = submit_slow(client)
    assert http.delete(f"/v1/jobs/{job_id}").status_code == 204
    with pytest.raises(JobNotFoundError):
        client.job(job_id)
    assert job_id not in [job.id for job in client.jobs()]
    assert client.solve(GAIN).status == "optimal"


def test_jobs_are_listed_in_pages_newest_first(http, client):
    ids = [client.submit(GAIN).id for _ in range(5)]
    first = http.get("/v1/jobs", params={"limit": 3}).json()
    client.submit(GAIN)
    second = http.get("/v1/jobs", params={"limit": 2, "cursor": first["next"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids[::-1]


def test_an_idempotency_key_names_one_request(http):
    headers = {"Idempotency-Key": uuid.uuid4().hex}
    first, again = (http.post("/v1/jobs", content=GAIN_JSON, headers=headers) for _ in range(2))
    assert (again.status_code, again.json()["id"]) == (202, first.json()["id"])
    for other in ({"content": GAIN_JSON + b" "}, {"content": GAIN_JSON, "params": {"tol": 1e-3}}):
        refusal = http.post("/v1/jobs", headers=headers, **other)
        assert (refusal.status_code, refusal.json()["field"]) == (422, "Idempotency-Key")


def test_validation_and_bad_input_make_no_job(http, client):
    before = client.jobs(limit=1)
    report = http.post("/v1/validate", json=GAIN_DOCUMENT).json()
    assert (report["n"], report["n_x"], report["sizes"]) == (1, 1, [2])
    assert report["memory"] > 0
    refusal = http.post("/v1/jobs", json={"constraints": [{"M0": [[1, 5], [0, 1]]}]})
    assert refusal.status_code == 422
    assert refusal.headers["Content-Type"] == "application/problem+json"
    assert refusal.json()["field"].startswith("constraints[0].M0")
    assert [job.id for job in client.jobs(limit=1)] == [job.id for job in before]


def test_a_key_sees_only_its_own_jobs(url, keys, finished):
    if len(keys) < 2:
        pytest.skip("needs two keys")
    routes = [("GET", ""), ("GET", "/progress"), ("GET", "/events"), ("GET", "/result")]
    routes += [("POST", "/cancel"), ("DELETE", "")]
    with httpx.Client(base_url=url, timeout=60) as http:
        for method, rest in routes:
            for key, status in ((keys[1], 404), ("wrong", 401)):
                headers = {"Authorization": f"Bearer {key}"}
                assert http.request(method, finished + rest, headers=headers).status_code == status
        listed = http.get("/v1/jobs", headers={"Authorization": f"Bearer {keys[1]}"}).json()
        assert finished not in [f"/v1/jobs/{job['id']}" for job in listed["jobs"]]
        for method, path in (("POST", "/v1/jobs"), ("POST", "/v1/validate"), ("GET", "/v1/jobs")):
            refusal = http.request(method, path)
            assert (refusal.status_code, refusal.headers["WWW-Authenticate"]) == (401, "Bearer")


def test_probes_and_metrics_need_no_key(url, finished):
    assert httpx.get(f"{url}/healthz", timeout=60).status_code == 200
    assert httpx.get(f"{url}/readyz", timeout=60).json()["workers"] >= 1
    families = text_string_to_metric_families(httpx.get(f"{url}/metrics", timeout=60).text)
    samples = [sample for family in families for sample in family.samples]
    assert any(each.labels == {"state": "finished"} and each.value >= 1 for each in samples)
    assert any(each.labels.get("route") == "/v1/jobs/{id}" for each in samples)
