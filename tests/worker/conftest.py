import pytest
import redis

from kyp_worker import JobStore
from tests.processes import Cluster


@pytest.fixture(scope="package")
def store_cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("store")) as cluster:
        cluster.start_store()
        yield cluster


@pytest.fixture
def redis_url(store_cluster):
    return store_cluster.redis_url


@pytest.fixture
def server(redis_url):
    """A direct connection to an emptied store."""
    with redis.Redis.from_url(redis_url) as server:
        server.flushall()
        yield server


@pytest.fixture
def store(server, redis_url):
    return JobStore(redis_url)
