"""The service works with each ordinary Redis, and names what is wrong where it cannot."""

import resource
import shutil
import subprocess
import sys

import httpx
import pytest
import redis

from kyp_client import Client
from kyp_solver import random_problem, verify
from kyp_worker import Broker, JobStore
from tests.processes import Cluster, free_port, until
from tests.tasks import GAIN, GAIN_JSON, GAIN_OPTIMUM

LIMITED = ("--user", "kyp", "on", ">secret", "~kyp:*", "resetchannels", "+@all", "-@dangerous")

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="limits another process")


def redis_server():
    return shutil.which("redis-server") or pytest.skip("redis-server is not installed")


def says(cluster, status, words):
    until(lambda: (health := cluster.health())[0] == status and words in health[1])
    return until(lambda: words in cluster.log)


def check_that_jobs_are_solved(cluster):
    cluster.wait_for(workers=1)
    with Client(cluster.url) as client:
        assert client.wait(client.submit(GAIN).id, timeout=60).status == "optimal"
        results = client.map([GAIN] * 5, delete=True)
        assert [each.objective for each in results] == pytest.approx([GAIN_OPTIMUM] * 5)
    assert "Traceback" not in cluster.log
    assert "secret" not in cluster.log


def test_jobs_are_solved_on_a_socket_as_a_limited_user_of_redis(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("url")) as cluster:
        path = cluster.directory / "s"
        cluster.start_store("--unixsocket", path, *LIMITED, ">secret@", program=redis_server())
        redis.Redis.from_url(cluster.redis_url).config_set("requirepass", "another")
        url = f"unix://{path}?db=2&username=kyp&password=secret%40"
        cluster.serve("--workers", 1, "--redis-url", url)
        check_that_jobs_are_solved(cluster)


def test_a_certificate_for_another_host_is_named_and_the_right_one_serves(tmp_path):
    key, trusted = tmp_path / "key.pem", tmp_path / "trusted.pem"
    curve = ("-algorithm", "EC", "-pkeyopt", "ec_paramgen_curve:P-256")
    subprocess.run(["openssl", "genpkey", *curve, "-out", key], check=True)
    for name, host in (("wrong", "DNS:another"), ("right", "IP:127.0.0.1")):
        request = ["openssl", "req", "-x509", "-key", key, "-out", tmp_path / name]
        names = ["-subj", f"/CN={name}", "-addext", f"subjectAltName={host}"]
        subprocess.run([*request, *names], check=True)
    trusted.write_text((tmp_path / "wrong").read_text() + (tmp_path / "right").read_text())
    with Cluster(tmp_path) as cluster:
        port = free_port()
        files = ("--tls-cert-file", tmp_path / "wrong", "--tls-key-file", key)
        tls = ("--tls-port", port, "--tls-auth-clients", "no", *files)
        cluster.start_store(*tls, program=redis_server())
        url = f"rediss://127.0.0.1:{port}/1?ssl_ca_certs={trusted}"
        cluster.serve("--workers", 1, "--redis-url", url)
        assert says(cluster, 503, "TLS")
        until(lambda: "the worker cannot take jobs: the TLS" in cluster.log)
        unchecked = f"{url}&ssl_check_hostname=false"
        assert JobStore(unchecked).get("0" * 32) is None
        with Broker(unchecked).app.connection() as connection:
            assert connection.default_channel.client.ping()

        redis.Redis.from_url(cluster.redis_url).config_set("tls-cert-file", str(tmp_path / "right"))
        check_that_jobs_are_solved(cluster)


def test_missing_permissions_and_unsafe_settings_are_named(tmp_path):
    with Cluster(tmp_path) as cluster, Client(cluster.url) as client:
        cluster.start_store(*LIMITED)
        url = f"redis://kyp:secret@127.0.0.1:{cluster.redis_port}/0"
        server = redis.Redis.from_url(cluster.redis_url)

        def permit(*rules):
            server.execute_command("ACL", "SETUSER", "kyp", *rules)

        permit("-brpop")
        cluster.serve("--workers", 1, "--redis-url", url)
        assert says(cluster, 503, "'brpop'")
        assert cluster.spawn("kyp", "worker", "--check", "--redis-url", url).wait() == 1
        job_id = client.submit(GAIN).id
        permit("+brpop")
        assert client.wait(job_id, timeout=60).status == "optimal"
        assert says(cluster, 200, "kyp:changes")
        assert says(cluster, 200, "INFO")

        permit("-rename")
        assert says(cluster, 503, "RENAME")
        assert "RENAME" in httpx.post(f"{cluster.url}/v1/jobs", content=GAIN_JSON, timeout=60).text

        server.config_set("maxmemory-policy", "allkeys-lru", "appendfsync", "no")
        permit("+@all", "&kyp:*")
        assert says(cluster, 200, "allkeys-lru")
        assert says(cluster, 200, "appendfsync no")
        server.config_set("maxmemory-policy", "noeviction", "appendfsync", "always")
        until(lambda: '"warnings":[]' in cluster.health()[1])
        for route in ("healthz", "readyz"):
            assert httpx.head(f"{cluster.url}/{route}", timeout=60).status_code == 200
    assert "Traceback" not in cluster.log
    assert "secret" not in cluster.log
    assert cluster.log.count("\n") < 40


def limit_files(process, size):
    """To a process, a limit on the size of its files is much like a full disk."""
    process.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


@linux_only
def test_full_disks_are_named_and_a_worker_needs_none(tmp_path):
    large = random_problem(150, 2, 6, 0.01, seed=0)
    with Cluster(tmp_path) as cluster, Client(cluster.url) as client:
        store = cluster.start_store("--appendfsync", "everysec")
        api, worker = cluster.start_api(), cluster.start_worker()
        cluster.wait_for(workers=1)
        limit_files(worker, 2**19)
        assert verify(large, client.solve(large, max_iterations=1)).ok

        limit_files(api, 2**19)
        refusal = httpx.post(f"{cluster.url}/v1/jobs", content=GAIN_JSON.ljust(2**21), timeout=60)
        assert (refusal.status_code, "temporary disk" in refusal.text) == (507, True)
        assert says(cluster, 503, "temporary disk")
        assert client.solve(GAIN).status == "optimal"
        limit_files(api, resource.RLIM_INFINITY)

        store.kill()
        store.wait()
        ignoring = tmp_path / "server"
        ignoring.write_text(f'#!/bin/sh\ntrap "" XFSZ\nexec {redis_server()} "$@"\n')
        ignoring.chmod(0o700)
        shutil.rmtree(tmp_path / "appendonlydir")
        store = cluster.start_store(
            "--appendfsync", "everysec", "--logfile", "/dev/null", program=ignoring
        )
        limit_files(store, 1)
        assert says(cluster, 503, "cannot write to its disk")
        assert "disk" in httpx.post(f"{cluster.url}/v1/jobs", content=GAIN_JSON, timeout=60).text
        limit_files(store, resource.RLIM_INFINITY)
        assert client.solve(GAIN).status == "optimal"
    assert "Traceback" not in cluster.log


@pytest.fixture
def small_disk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("disk")
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("may not mount a small file system")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_the_embedded_store_keeps_room_on_its_disk_and_outlasts_its_filling(tmp_path, small_disk):
    with Cluster(tmp_path) as cluster, Client(cluster.url) as client:
        cluster.serve("--workers", 0, "--data-dir", small_disk)
        cluster.wait_for(workers=0)
        with httpx.Client(base_url=cluster.url, timeout=60) as http:
            while (answer := http.post("/v1/jobs", content=GAIN_JSON)).status_code == 202:
                pass
        assert (answer.status_code, "disk is full" in answer.text) == (503, True)
        jobs = client.jobs()

        with pytest.raises(OSError, match="No space"):
            (small_disk / "filling").write_bytes(bytes(2**23))
        cluster.spawn("kyp", "worker", "--redis-url", f"unix://{small_disk}/valkey.sock")
        until(lambda: "Redis does not answer" in cluster.log)
        until(lambda: "the job store's disk is full" in cluster.health()[1])
        (small_disk / "filling").unlink()
        assert {client.wait(job.id, timeout=60).status for job in jobs} == {"optimal"}
    assert "Traceback" not in cluster.log
