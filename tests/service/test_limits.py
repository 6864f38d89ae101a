"""Each limit is named when it is passed. The service here has small limits, and no worker."""

import gzip
import socket

import httpx
import numpy as np
import pytest

from kyp_client import Client, InvalidInputError
from kyp_schema import write_task
from kyp_solver import random_problem
from tests.processes import Cluster, is_gone, until
from tests.tasks import GAIN_CONSTRAINT, GAIN_JSON

BODY = 1_000_000
LIMITS = {
    "max_body_bytes": BODY,
    "max_unpacked_bytes": 2 * BODY,
    "max_dimension": 100,
    "max_constraints": 10,
    "max_memory_bytes": 100_000_000,
    "max_queued": 2,
    "max_read_seconds": 3,
    "retention_seconds": 1,
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("limits"), **LIMITS) as cluster:
        cluster.start_store()
        cluster.api = cluster.start_api()
        cluster.wait_for(workers=0)
        yield cluster


@pytest.fixture
def http(cluster):
    with httpx.Client(base_url=cluster.url, timeout=60) as http:
        yield http


PAST_A_LIMIT = [
    ("BODY_BYTES", 413, {"content": b" " * (BODY + 1)}),
    ("BODY_BYTES", 413, {"content": [b" " * BODY, b" "]}),
    ("BODY_BYTES", 413, {"files": {"file": b" " * BODY}}),
    ("UNPACKED_BYTES", 413, {"content": gzip.compress(b" " * 50 * BODY)}),
    ("DIMENSION", 422, {"json": {"constraints": [{"A": np.eye(101).tolist()}]}}),
    ("CONSTRAINTS", 422, {"json": {"c": [1], "constraints": [GAIN_CONSTRAINT] * 11}}),
    ("NESTING", 422, {"content": b'{"c":' + b"[" * 5000}),
    (
        "MEMORY_BYTES",
        422,
        {"content": write_task(random_problem(99, 1, 2, 0.01, 0)), "params": {"method": "direct"}},
    ),
]


@pytest.mark.parametrize("route", ["/v1/jobs", "/v1/validate"])
@pytest.mark.parametrize(("limit", "status", "request_parts"), PAST_A_LIMIT)
def test_the_limit_is_named(http, route, limit, status, request_parts):
    response = http.post(route, **request_parts)
    assert response.status_code == status
    assert f"KYP_MAX_{limit}" in response.json()["detail"]
    assert http.get("/v1/jobs").json()["jobs"] == []


@pytest.mark.parametrize(("limit", "status", "request_parts"), PAST_A_LIMIT[:-1])
def test_a_file_is_inspected_under_the_limits_on_its_size(http, limit, status, request_parts):
    response = http.post("/v1/inspect", **request_parts)
    assert (response.status_code, f"KYP_MAX_{limit}" in response.json()["detail"]) == (status, True)


def test_a_body_at_the_limit_is_read(http):
    assert http.post("/v1/validate", content=GAIN_JSON.ljust(BODY)).status_code == 200


def test_a_body_that_is_declared_too_large_is_refused_unread(cluster):
    with socket.create_connection(("127.0.0.1", cluster.port), timeout=60) as connection:
        connection.sendall(
            b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999999999\r\n\r\n"
        )
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_the_client_learns_of_the_limit_in_the_middle_of_a_large_upload(cluster):
    with Client(cluster.url) as client, pytest.raises(InvalidInputError, match="BODY_BYTES"):
        client.submit(bytes(50 * BODY))


def test_a_reader_that_takes_too_long_is_stopped_and_replaced(cluster, http):
    readers = cluster.api.children()
    for reader in readers:
        reader.suspend()
    refusal = http.post("/v1/validate", content=GAIN_JSON)
    assert (refusal.status_code, sum(map(is_gone, readers))) == (422, 1)
    for reader in readers:
        if not is_gone(reader):
            reader.resume()
    assert "KYP_MAX_READ_SECONDS" in refusal.json()["detail"]
    assert http.post("/v1/validate", content=GAIN_JSON).status_code == 200


def test_a_full_queue_refuses_new_jobs_until_some_end_and_ended_jobs_expire(http):
    def submit(key):
        return http.post("/v1/jobs", content=GAIN_JSON, headers={"Idempotency-Key": key})

    paths = [submit(key).headers["Location"] for key in "ab"]
    refusal = submit("c")
    assert (refusal.status_code, refusal.headers["Retry-After"]) == (429, "2")
    assert "KYP_MAX_QUEUED" in refusal.json()["detail"]
    assert submit("a").headers["Location"] == paths[0]

    http.post(f"{paths[0]}/cancel")
    paths.append(submit("c").headers["Location"])
    until(lambda: http.get(paths[0]).status_code == 404)
    for path in paths[1:]:
        assert http.delete(path).status_code == 204
