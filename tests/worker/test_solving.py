"""How a worker shares the machine, reaches Redis and logs."""

import logging
import os

import pytest
import redis
from threadpoolctl import threadpool_limits

from kyp_worker import Broker, Repeats, _solving, embedded_store


@pytest.mark.parametrize("neighbours", [2, 3, 1000])
def test_workers_together_use_no_more_threads_than_there_are_cores(neighbours):
    with threadpool_limits(os.cpu_count()):
        assert 1 <= _solving.thread_share(neighbours) <= max(1, os.cpu_count() // neighbours)


def test_the_store_and_celery_meet_in_one_database_on_a_unix_socket(tmp_path):
    with embedded_store(tmp_path) as url, redis.Redis.from_url(f"{url}?db=4") as server:
        Broker(f"{url}?db=4").announce("job")
        assert server.llen("kyp:queue:new") == 1


def test_a_message_is_sent_beside_another_celery_apps_variables(server, redis_url, monkeypatch):
    for name in ("RESULT_BACKEND", "CONFIG_MODULE", "LOADER"):
        monkeypatch.setenv(f"CELERY_{name}", "no_such_module")
    for name in ("BROKER_URL", "BROKER_WRITE_URL"):
        monkeypatch.setenv(f"CELERY_{name}", "memory://")
    Broker(redis_url).announce("job")
    assert server.llen("kyp:queue:new") == 1


def test_a_fault_that_repeats_is_logged_a_few_times_and_then_counted():
    def shown(level, text, at):
        record = logging.makeLogRecord({"levelno": level, "msg": text, "created": at})
        return record.getMessage() if repeats.filter(record) else None

    repeats = Repeats()
    lines = [shown(logging.WARNING, f"refused {k}", 1000) for k in range(500)]
    assert sum(map(bool, lines)) == 10
    assert shown(logging.WARNING, "another fault", 1000)
    assert all(shown(logging.INFO, f"job {k}: accepted", 1000) for k in range(500))
    assert "490 earlier lines" in shown(logging.WARNING, "refused 7", 1100)
