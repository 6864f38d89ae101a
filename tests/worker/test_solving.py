"""How a worker shares the machine, and reaches Redis."""

import os
import ssl

import pytest
import redis
from threadpoolctl import threadpool_limits

from kyp_worker import Broker, _solving, embedded_store


@pytest.mark.parametrize("neighbours", [2, 3, 1000])
def test_workers_together_use_no_more_threads_than_there_are_cores(neighbours):
    with threadpool_limits(os.cpu_count()):
        assert 1 <= _solving.thread_share(neighbours) <= max(1, os.cpu_count() // neighbours)


@pytest.mark.parametrize(
    ("url", "database", "password"),
    [
        ("redis://localhost:6380", 0, None),
        ("redis://:p%40ss@localhost:6380/2", 2, "p@ss"),
        ("redis://localhost:6380?db=3", 3, None),
    ],
)
def test_celery_reads_a_url_as_the_store_does(url, database, password):
    connection = Broker(url).app.connection_for_write()
    assert int(connection.virtual_host.strip("/") or 0) == database
    assert connection.password == password


def test_the_store_and_celery_meet_in_one_database_on_a_unix_socket(tmp_path):
    with embedded_store(tmp_path) as url, redis.Redis.from_url(f"{url}?db=4") as server:
        Broker(f"{url}?db=4").announce("job")
        assert server.llen("kyp:queue:new") == 1


def test_celery_checks_the_certificate_of_a_tls_server():
    connection = Broker("rediss://localhost?ssl_ca_certs=ca.pem").app.connection_for_write()
    assert connection.ssl == {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_ca_certs": "ca.pem"}
