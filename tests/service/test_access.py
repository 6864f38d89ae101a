"""Web pages and a service without keys, and what the log may hold."""

import httpx
import pytest

from kyp_service import Settings, listen
from kyp_worker import StartError
from tests.tasks import GAIN_JSON


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "localhost.other.example"},
        {"Host": "["},
    ],
)
def test_a_page_of_another_origin_can_neither_submit_nor_read(http, headers):
    for method, path in (("POST", "/v1/jobs"), ("GET", "/v1/jobs"), ("GET", "/metrics")):
        response = http.request(method, path, content=GAIN_JSON, headers=headers)
        assert response.status_code == 403
        assert "Access-Control-Allow-Origin" not in response.headers


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1:8000", "[::1]:8000"])
def test_the_services_own_page_may_submit(http, host):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    assert http.post("/v1/jobs", content=GAIN_JSON, headers=headers).status_code == 202


def test_with_keys_any_host_name_serves_and_the_log_has_the_job_but_no_key(keyed_service):
    headers = {"Authorization": "Bearer first-key", "Host": "kyp.example"}
    with httpx.Client(base_url=keyed_service.url, headers=headers, timeout=60) as http:
        job_id = http.post("/v1/jobs", content=GAIN_JSON).json()["id"]
        assert http.get("/v1/jobs", params={"key": "second-key"}).status_code == 422
    assert f"job {job_id}: accepted" in keyed_service.log
    assert "first-key" not in keyed_service.log
    assert "second-key" not in keyed_service.log


def test_listening_beyond_loopback_takes_keys_or_plain_words(tmp_path):
    def settings(**given):
        return Settings(redis_url=f"unix://{tmp_path}/none", host="0.0.0.0", port=0, **given)

    with pytest.raises(StartError, match="KYP_API_KEYS"):
        listen(settings())
    listen(settings(api_keys="key")).close()
    listen(settings(allow_no_keys=True)).close()
