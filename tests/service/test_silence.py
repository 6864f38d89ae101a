"""Clients that keep the service waiting are dropped, and slow ones are not."""

import contextlib
import select
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO

import httpx
import psutil
import pytest

from kyp_worker import Claim, JobStore
from tests.processes import PATIENCE, Cluster, is_gone, until
from tests.tasks import GAIN_JSON

SILENCE, CONNECTIONS = 2, 20
HALF_A_HEAD = b"POST /v1/validate HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer first\r\n"


def head(length):
    return HALF_A_HEAD + b"Content-Length: %d\r\n\r\n" % length


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    settings = {"max_silence_seconds": SILENCE, "max_connections": CONNECTIONS}
    with Cluster(
        tmp_path_factory.mktemp("silence"), api_keys="first,second", **settings
    ) as cluster:
        cluster.start_store()
        cluster.api = cluster.start_api()
        cluster.wait_for(workers=0)
        yield cluster


@pytest.fixture
def connect(cluster):
    def connect(data):
        end = stack.enter_context(socket.create_connection(("127.0.0.1", cluster.port), PATIENCE))
        end.sendall(data)
        return end

    with contextlib.ExitStack() as stack:
        yield connect


@pytest.fixture
def http(cluster):
    headers = {"Authorization": "Bearer first"}
    with httpx.Client(base_url=cluster.url, headers=headers, timeout=PATIENCE) as http:
        yield http


def is_dropped(end, trickle=b""):
    try:
        end.sendall(trickle)
        return bool(select.select([end], [], [], 0)[0]) and end.recv(2**16) == b""
    except ConnectionError:
        return True


def test_each_kind_of_silent_client_is_dropped(cluster, connect, http):
    job_id = http.post("/v1/jobs", content=GAIN_JSON).json()["id"]
    store, claim = JobStore(cluster.redis_url), Claim(job_id, "token")
    store.claim(claim)
    store.finish(claim, "optimal", BytesIO(bytes(20 * 2**20)))
    path = f"GET /v1/jobs/{job_id}/result?format=npz".encode()
    unread = connect(HALF_A_HEAD.replace(b"POST /v1/validate", path) + b"\r\n")
    assert unread.recv(12) == b"HTTP/1.1 200"

    answered = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
    starts = (b"", HALF_A_HEAD, head(1000) + bytes(500), answered + HALF_A_HEAD)
    silent = [connect(start) for start in starts]
    trickling = [connect(HALF_A_HEAD + b"X-Long: "), connect(head(10**6))]
    until(lambda: all([is_dropped(end, b"x") for end in trickling]))  # noqa: C419 (feeds each)
    until(lambda: all(map(is_dropped, silent)))
    port = unread.getsockname()[1]
    until(lambda: port not in [c.raddr.port for c in cluster.api.net_connections() if c.raddr])
    assert "Traceback" not in cluster.log


def test_a_slow_upload_a_long_poll_and_an_event_stream_outlast_the_limit(connect, http):
    path = http.post("/v1/jobs", content=GAIN_JSON).headers["Location"]
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(http.get, path, params={"wait": PATIENCE})
        events = pool.submit(http.get, f"{path}/events")
        upload = connect(head(len(GAIN_JSON)))
        pieces = range(0, len(GAIN_JSON), 10)
        for start in pieces:
            time.sleep(1.5 * SILENCE / len(pieces))
            upload.sendall(GAIN_JSON[start : start + 10])
        assert upload.recv(12) == b"HTTP/1.1 200"
        http.post(f"{path}/cancel")
        assert poll.result().json()["state"] == "cancelled"
        assert "event: end" in events.result().text


def test_a_long_head_may_come_in_pieces(connect, http):
    end = connect(b"GET /healthz?" + b"x" * 200_000)
    assert http.get("/healthz").status_code == 200  # The service has had its turn to read.
    end.sendall(b" HTTP/1.1\r\nHost: localhost\r\n\r\n")
    assert end.recv(12) == b"HTTP/1.1 200"


@pytest.mark.parametrize("start", [b"", HALF_A_HEAD, head(1000) + bytes(500)], ids=len)
def test_a_crowd_of_silent_clients_gives_way(cluster, connect, start):
    for _ in range(2 * CONNECTIONS):
        connect(start)
    assert httpx.get(f"{cluster.url}/healthz", timeout=PATIENCE).status_code == 200


def test_a_costly_upload_holds_up_no_other_key_and_stops_when_its_sender_goes(
    cluster, connect, http
):
    large = GAIN_JSON.ljust(2**21)
    readers = cluster.api.children()
    for reader in readers:  # Stopped, they stand for readers of a costly file.
        reader.suspend()
    senders = [connect(head(len(large)) + large)]
    senders += [connect(head(len(GAIN_JSON)) + GAIN_JSON) for _ in readers[1:]]
    until(lambda: len(cluster.api.children()) > len(readers))  # All are taken.
    for data in (GAIN_JSON, large):
        answer = http.post("/v1/validate", content=data, headers={"Authorization": "Bearer second"})
        assert answer.status_code == 200
    assert psutil.STATUS_STOPPED in [each.status() for each in readers if not is_gone(each)]
    for sender in senders:
        sender.close()
    until(lambda: all(map(is_gone, readers)))
    assert http.post("/v1/validate", content=large).status_code == 200
    assert "Traceback" not in cluster.log
