"""The job store's state machine, on a real server."""

import random
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO

import pytest

from kyp_worker import (
    CHUNK_BYTES,
    Broker,
    Claim,
    JobStore,
    MissingError,
    QueueFullError,
    StoreError,
    _store,
)


@pytest.fixture
def lapsing(server, redis_url):
    """A store whose leases have ended by the next sweep."""
    return JobStore(redis_url, lease=0)


def create(store, task=b"task", **given):
    defaults = {"owner": "me", "kind": "problem", "fingerprint": "f", "retention": 60}
    return store.create(BytesIO(task), **{**defaults, "max_queued": 100, **given}).id


def start(store, job_id, token="token"):
    claim = Claim(job_id, token)
    assert store.claim(claim)
    return claim


def stored(store, job_id, part):
    file = BytesIO()
    store.copy(job_id, part, file)
    return file.getvalue()


def test_of_many_claims_at_once_one_succeeds(store):
    job_id = create(store)
    with ThreadPoolExecutor(8) as pool:
        won = list(pool.map(store.claim, [Claim(job_id, str(i)) for i in range(32)]))
    assert sum(record is not None for record in won) == 1
    assert store.get(job_id).attempts == 1


def test_an_operation_whose_reply_was_lost_can_be_repeated(store):
    job_id = create(store)
    claim = start(store, job_id)
    assert store.claim(claim).attempts == 1
    for _ in range(2):
        store.report(claim, [{"iteration": 1}])
    for _ in range(2):
        assert store.finish(claim, "optimal", BytesIO(b"result"))
    assert store.progress(job_id, 0)[1] == [{"iteration": 1}]
    assert store.counts() == {"accepted": 1, "finished": 1}


def test_a_lapsed_attempt_can_write_nothing(lapsing):
    job_id = create(lapsing)
    stale = start(lapsing, job_id, "stale")
    lapsing.report(stale, [{"iteration": 1, "by": "stale"}, {"iteration": 2, "by": "stale"}])
    assert lapsing.sweep() == ([job_id], [job_id])
    fresh = start(lapsing, job_id, "fresh")
    lapsing.report(fresh, [{"iteration": 1, "by": "fresh"}])

    assert lapsing.report(stale, [{"iteration": 3, "by": "stale"}]) == "abandon"
    assert not lapsing.finish(stale, "optimal", BytesIO(b"stale"))
    lapsing.fail(stale, "stale")
    lapsing.release(stale)
    assert lapsing.finish(fresh, "optimal", BytesIO(b"fresh"))
    assert not lapsing.finish(stale, "optimal", BytesIO(b"stale"))

    record, rows = lapsing.progress(job_id, 0)
    assert (record.state, record.attempts, record.error) == ("finished", 2, None)
    assert rows == [{"iteration": 1, "by": "fresh"}]
    assert stored(lapsing, job_id, "result") == b"fresh"


def test_a_heartbeat_renews_the_lease(store, lapsing):
    claim = start(lapsing, create(store))
    store.beat("worker", claim)
    assert store.sweep() == ([], [])
    assert store.workers() == ["worker"]


def test_time_in_which_the_store_was_down_does_not_count_against_a_lease(store, server):
    job_id = create(store)
    start(store, job_id)
    store.sweep()
    hour = 3600
    server.hincrbyfloat("kyp:clocks", "swept", -hour)
    server.zincrby("kyp:running", -hour, job_id)
    assert store.sweep() == ([], [])
    assert store.get(job_id).state == "running"


def test_the_third_lost_attempt_fails_the_job_and_handing_back_does_not_count(lapsing):
    job_id = create(lapsing)
    for _ in range(4):
        lapsing.release(start(lapsing, job_id))
    for state in ("queued", "queued", "failed"):
        start(lapsing, job_id)
        lapsing.sweep()
        assert lapsing.get(job_id).state == state
    assert "3 attempts" in lapsing.get(job_id).error


def test_a_cancelled_job_is_not_run_again_when_its_worker_dies(lapsing):
    job_id = create(lapsing)
    claim = start(lapsing, job_id)
    assert lapsing.cancel(job_id).state == "running"
    assert lapsing.report(claim, []) == "cancel"
    lapsing.sweep()
    assert lapsing.get(job_id).state == "cancelled"


def test_a_cancelled_job_cannot_be_claimed(store):
    job_id = create(store)
    assert store.cancel(job_id).state == "cancelled"
    assert store.claim(Claim(job_id, "token")) is None


def test_no_message_is_sent_again_while_one_waits(store, redis_url, monkeypatch):
    monkeypatch.setattr(_store, "DELIVERY_SECONDS", 0)
    job_id = create(store)
    Broker(redis_url).announce(job_id)
    assert store.sweep() == ([], [])


def test_with_no_message_waiting_a_queued_job_gets_one(store, monkeypatch):
    job_id = create(store)
    assert store.sweep() == ([], [])
    monkeypatch.setattr(_store, "DELIVERY_SECONDS", 0)
    assert store.sweep() == ([], [job_id])


@pytest.mark.parametrize("how", ["expired", "deleted"])
def test_a_removed_job_leaves_nothing_behind(store, server, how):
    job_id = create(store, idempotency_key="key", retention=0)
    claim = start(store, job_id)
    store.report(claim, [{"iteration": 1}])
    if how == "deleted":
        store.delete(job_id)
    assert store.finish(claim, "optimal", BytesIO(b"result"), picture="{}") == (how == "expired")
    store.sweep()
    assert set(server.keys()) == {b"kyp:clocks", b"kyp:counts"}
    with pytest.raises(MissingError):
        stored(store, job_id, "result")


def test_a_large_file_is_kept_in_small_values_that_do_not_expire(store, server):
    task = random.Random(0).randbytes(3 * CHUNK_BYTES + 1)
    job_id = create(store, task)
    assert stored(store, job_id, "task") == task
    assert max(map(len, server.hvals(f"kyp:job:{job_id}:task"))) == CHUNK_BYTES
    assert server.ttl(f"kyp:job:{job_id}:task") == -1


def test_a_full_redis_refuses_a_job_whole_and_still_expires_old_ones(store, server):
    old = create(store, retention=0)
    store.cancel(old)
    server.config_set("maxmemory", server.info()["used_memory"] + 8 * CHUNK_BYTES)
    try:
        with pytest.raises(StoreError):
            create(store, bytes(16 * CHUNK_BYTES))
        assert server.keys("kyp:staged:*") == []
        server.config_set("maxmemory", 1)
        store.sweep()
    finally:
        server.config_set("maxmemory", 0)
    assert store.newest("me", 10) == []


def test_an_idempotency_key_belongs_to_its_owner_and_outranks_a_full_queue(store):
    first = create(store, idempotency_key="key")
    assert create(store, idempotency_key="key", max_queued=1) == first
    assert create(store, idempotency_key="key", owner="you") != first
    with pytest.raises(QueueFullError):
        create(store, max_queued=2)
