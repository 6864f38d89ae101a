"""Uploads as people send them."""

import gzip
import json
from io import BytesIO

import httpx
import numpy as np
import pytest
from scipy.io import savemat

from tests.tasks import GAIN_CONSTRAINT, GAIN_DOCUMENT, GAIN_JSON, GAIN_OPTIMUM

FORM = {"Content-Type": "application/x-www-form-urlencoded"}
GZIP = {"Content-Encoding": "gzip"}
# Minimise x subject to [x 2; 2 1] >= 0.
SDPA = b"1\n1\n2\n1.0\n0 1 1 2 -2\n0 1 2 2 -1\n1 1 1 1 1\n"


def saved(save):
    file = BytesIO()
    save(file)
    return file.getvalue()


def gzipped_form():
    form = httpx.Request("POST", "/", files={"file": ("gain.json", GAIN_JSON)})
    headers = {"Content-Type": form.headers["Content-Type"], **GZIP}
    return {"content": gzip.compress(form.read()), "headers": headers}


NPZ = saved(lambda file: np.savez(file, c=[1], **{k: [v] for k, v in GAIN_CONSTRAINT.items()}))
WAYS = {
    "no content type": {"content": GAIN_JSON},
    "curl -d": {"content": GAIN_JSON.replace(b"\n", b""), "headers": FORM},
    "chunked": {"content": [GAIN_JSON[:9], GAIN_JSON[9:]]},
    "gzip": {"content": gzip.compress(GAIN_JSON), "headers": GZIP},
    "utf-16": {"content": GAIN_JSON.decode().encode("utf-16")},
    "npz": {"content": NPZ, "headers": {"Content-Type": "application/octet-stream"}},
    "npz called json": {"content": NPZ, "headers": {"Content-Type": "application/json"}},
    "sdpa": {"content": SDPA},
    "multipart": {"files": {"file": ("gain.npz", NPZ)}},
    "multipart with no file name": {"files": {"file": (None, GAIN_JSON)}},
    "gzipped multipart": gzipped_form(),
    "padded past a chunk": {"content": GAIN_JSON + b" " * 3 * 2**20},
}


def result_of(http, **request):
    response = http.post("/v1/jobs", **request)
    assert response.status_code == 202, response.text
    http.get(response.headers["Location"], params={"wait": 60})
    return http.get(f"{response.headers['Location']}/result").json()


@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_sending_gives_the_same_answer(http, way):
    assert result_of(http, **WAYS[way])["objective"] == pytest.approx(GAIN_OPTIMUM, rel=1e-6)


@pytest.mark.parametrize(("time", "pole", "gain"), [("continuous", -4, 0.5), ("discrete", 0.5, 4)])
def test_a_bare_plant_takes_its_question_from_the_query(http, time, pole, gain):
    plant = saved(lambda file: savemat(file, {"A": pole, "B": 1, "C": 2, "D": 0}))
    result = result_of(http, content=plant, params={"analysis": "l2_gain", "time": time})
    assert result["holds"] is True
    assert result["value"] == pytest.approx(gain, rel=1e-6)


def test_the_query_wins_over_the_documents_options(http):
    document = {**GAIN_DOCUMENT, "options": {"max_iterations": 2, "tol": 1e-3}}
    assert result_of(http, json=document)["status"] == "max_iterations"
    result = result_of(http, json=document, params={"max_iterations": 50})
    assert (result["status"], result["tol"]) == ("optimal", 1e-3)


def test_what_a_route_cannot_honour_is_refused(http):
    refusal = http.post("/v1/inspect", content=GAIN_JSON, params={"system": "G"})
    assert (refusal.status_code, refusal.json()["field"]) == (422, "system")
    refusal = http.post("/v1/batches", json={"tasks": []}, headers={"Idempotency-Key": "a"})
    assert (refusal.status_code, refusal.json()["field"]) == (422, "Idempotency-Key")


def test_a_name_is_kept_as_text(http):
    name = '<b>"Größe"\r\n</b>'
    assert http.post("/v1/jobs", content=NPZ, params={"name": name}).json()["name"] == name
    assert http.post("/v1/jobs", **WAYS["multipart"]).json()["name"] == "gain.npz"


def test_an_idempotency_key_looks_at_the_file_and_not_at_the_forms_boundary(http):
    request = {**WAYS["multipart"], "headers": {"Idempotency-Key": "form"}}
    assert len({http.post("/v1/jobs", **request).json()["id"] for _ in range(2)}) == 1


def with_constraint(**changes):
    return json.dumps({"c": [1], "constraints": [{**GAIN_CONSTRAINT, **changes}]})


PICKLED = saved(lambda file: np.savez(file, A=np.array([[None]])))
MULTIPART = {"Content-Type": "multipart/form-data; boundary=x"}


@pytest.mark.parametrize(
    ("request_parts", "status", "words"),
    [
        ({"content": b""}, 422, "empty"),
        ({"content": GAIN_JSON[:-5]}, 422, "JSON"),
        ({"content": with_constraint(A=[[float("nan")]])}, 422, "constraints[0].A"),
        ({"content": with_constraint(sence="<=")}, 422, "'sense'"),
        ({"content": with_constraint(**{"\ud800": 1})}, 422, ""),
        ({"content": PICKLED}, 422, "A"),
        ({"content": NPZ[:-30]}, 422, ""),
        ({"content": GAIN_JSON, "params": {"tolerance": 1}}, 422, "did you mean 'tol'"),
        ({"content": GAIN_JSON, "params": {"time-limit": 1}}, 422, "did you mean 'time_limit'"),
        ({"content": GAIN_JSON, "params": {"age": 1}}, 422, "needs its tag"),
        ({"content": GAIN_JSON, "params": {"tol": "nan"}}, 422, "tol: "),
        ({"content": GAIN_JSON, "params": {"tol": 5}}, 422, "tol: "),
        ({"content": GAIN_JSON, "params": {"method": "fast"}}, 422, "'direct'"),
        ({"content": GAIN_JSON, "headers": {"Content-Encoding": "br"}}, 415, "gzip"),
        ({"files": {"problem": ("gain.npz", NPZ)}}, 422, "'file'"),
        ({**WAYS["multipart"], "data": {"tol": "1e-3"}}, 422, "tol: "),
        ({"files": [("file", NPZ), ("file", NPZ)]}, 422, "once"),
        ({"content": GAIN_JSON, "headers": MULTIPART}, 400, "multipart"),
        ({"content": GAIN_JSON, "headers": {**MULTIPART, **GZIP}}, 400, "gzip"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cause(http, request_parts, status, words):
    response = http.post("/v1/jobs", **request_parts)
    assert response.status_code == response.json()["status"] == status
    assert response.headers["Content-Type"] == "application/problem+json"
    assert response.json()["field"]
    assert words in response.json()["detail"]


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/v1/jobs?limt=1", 422),
        ("GET", "/v1/jobs?cursor=x", 422),
        ("GET", "/v1/jobs?limit=1&limit=2", 422),
        ("GET", "/v1/jobs?tag=a&grouped=true", 422),
        ("GET", "/v1/jobs/unknown", 404),
        ("GET", "/v2/jobs", 404),
        ("PUT", "/v1/jobs", 405),
    ],
)
def test_every_refusal_is_problem_details(http, method, path, status):
    response = http.request(method, path)
    assert response.status_code == response.json()["status"] == status
    assert response.headers["Content-Type"] == "application/problem+json"
