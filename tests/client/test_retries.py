"""How the client meets a service that fails, on a scripted transport and a pretended clock."""

from email.utils import formatdate
from types import SimpleNamespace

import httpx
import pytest

from kyp_client import Client, ClientError, InvalidInputError, UnavailableError, _flow
from tests.tasks import GAIN

JOB = {
    **dict.fromkeys(["name", "started_at", "finished_at", "expires_at", "progress", "status"]),
    "id": "1",
    "state": "queued",
    "kind": "problem",
    "created_at": "2030-01-01T00:00:00Z",
    "attempts": 0,
    "cancel_requested": False,
    "error": None,
    "a field of a later release": 1,
}

NOW = 1_900_000_000.0


@pytest.fixture
def pauses(monkeypatch):
    pauses = []
    clock = SimpleNamespace(sleep=pauses.append, monotonic=lambda: sum(pauses), time=lambda: NOW)
    monkeypatch.setattr(_flow, "time", clock)
    return pauses


def scripted(*answers, **settings):
    """A client that gets these answers in turn, the last for ever; and the requests it sent."""
    requests = []

    def answer(request):
        requests.append(request)
        outcome = answers[min(len(requests), len(answers)) - 1]
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    return Client("http://localhost", transport=httpx.MockTransport(answer), **settings), requests


def test_a_submission_is_repeated_under_one_key_with_growing_pauses(pauses):
    failures = [httpx.ConnectError("refused"), httpx.ReadTimeout(""), httpx.Response(502)]
    client, requests = scripted(*failures, httpx.Response(202, json=JOB))
    assert client.submit(GAIN).id == "1"
    assert len({(each.headers["Idempotency-Key"], each.content) for each in requests}) == 1
    assert len(pauses) == 3
    assert pauses == sorted(pauses)
    client.submit(GAIN)
    assert requests[-1].headers["Idempotency-Key"] != requests[0].headers["Idempotency-Key"]


@pytest.mark.parametrize("form", [str, lambda seconds: formatdate(NOW + seconds)])
def test_retry_after_is_honoured(pauses, form):
    busy = httpx.Response(429, headers={"Retry-After": form(20)})
    client, _ = scripted(busy, httpx.Response(202, json=JOB))
    client.submit(GAIN)
    assert 19.5 <= pauses[0] <= 22


def test_the_client_gives_up_in_the_end_and_says_why(pauses):
    client, _ = scripted(httpx.ConnectError("refused"), retry_for=10)
    with pytest.raises(UnavailableError, match=r"http://localhost.*refused"):
        client.job("1")
    assert sum(pauses) == pytest.approx(10)


def test_a_refusal_is_not_repeated(pauses):
    report = {"title": "", "status": 422, "detail": "c: is wrong", "field": "c"}
    client, requests = scripted(httpx.Response(422, json=report))
    with pytest.raises(InvalidInputError) as caught:
        client.submit(GAIN)
    assert (caught.value.place, caught.value.cause, len(requests)) == ("c", "is wrong", 1)


@pytest.mark.parametrize("status", [200, 302, 404, 500])
def test_another_kind_of_server_gives_a_typed_error(status):
    client, _ = scripted(httpx.Response(status, text="<html>"))
    with pytest.raises(ClientError, match="localhost"):
        client.job("1")


@pytest.mark.parametrize(
    "url", ["localhost:8000", "ftp://localhost", "http://", "http://localhost:port"]
)
def test_a_wrong_url_is_refused_at_once(url):
    with pytest.raises(ClientError, match="URL"):
        Client(url)


def test_the_key_comes_from_the_argument_or_the_environment(monkeypatch):
    monkeypatch.setenv("KYP_API_KEY", "ambient")
    for settings, key in (({}, "ambient"), ({"api_key": "given"}, "given")):
        client, requests = scripted(httpx.Response(200, json=JOB), **settings)
        client.job("1")
        assert requests[0].headers["Authorization"] == f"Bearer {key}"
