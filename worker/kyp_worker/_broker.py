"""Celery on Redis. A message carries a job's id and nothing else; the store holds the truth.

So a message may be lost or doubled without harm: a sweep sends a lost one again, and only one
claim of a job succeeds.
"""

import logging
import ssl
import threading
from collections.abc import Callable
from urllib.parse import parse_qsl, urlencode, urlsplit

from celery import Celery
from kombu.exceptions import KombuError

from ._store import NEW_QUEUE, QUEUES, RESENT_QUEUE, SOCKET_SECONDS, JobStore, StoreError

TASK_NAME = "kyp.solve"
SWEEP_SECONDS = 1.0

log = logging.getLogger("kyp.queue")


class Broker:
    """Tells the workers of queued jobs."""

    def __init__(self, redis_url: str) -> None:
        self.app = Celery("kyp", set_as_current=False, fixups=[])
        self.app.conf.update(
            # Unlike `broker_url`, these two are not overridden by a stray CELERY_BROKER_URL.
            broker_read_url=_kombu_url(redis_url),
            broker_write_url=_kombu_url(redis_url),
            broker_use_ssl=_tls(redis_url),
            broker_connection_max_retries=None,
            broker_connection_retry_on_startup=True,
            broker_channel_error_retry=True,
            broker_transport_options={
                "socket_timeout": SOCKET_SECONDS,
                "socket_connect_timeout": SOCKET_SECONDS,
                "queue_order_strategy": "priority",
                "priority_steps": [0],
                "unacked_key": "kyp:unacked",
                "unacked_index_key": "kyp:unacked:index",
                "unacked_mutex_key": "kyp:unacked:mutex",
            },
            accept_content=["json"],
            task_queues={name: {"routing_key": name} for name in QUEUES},
            task_default_queue=NEW_QUEUE,
            task_ignore_result=True,
            task_publish_retry=False,
            worker_prefetch_multiplier=1,
            worker_enable_remote_control=False,
            worker_cancel_long_running_tasks_on_connection_loss=False,
        )

    def announce(self, job_id: str, queue: str = NEW_QUEUE) -> None:
        """Send the job's message, or leave that to a later sweep if Redis is away."""
        try:
            self.app.send_task(TASK_NAME, [job_id], queue=queue, ignore_result=True)
        except (KombuError, StoreError, OSError) as error:
            log.warning("job %s: its message will be sent later (%s)", job_id, error)

    def keep_sweeping(
        self, store: JobStore, stopping: threading.Event, first: Callable[[], object]
    ) -> None:
        """Each second until `stopping` is set, call `first` and then sweep the store.

        Jobs that lost their worker or their message are queued ahead of new ones.
        """
        while not stopping.is_set():
            try:
                first()
                lost, unannounced = store.sweep()
                for job_id in lost:
                    log.warning("job %s: its worker went silent", job_id)
                for job_id in unannounced:
                    self.announce(job_id, RESENT_QUEUE)
            except StoreError as error:
                log.debug("no sweep: %s", error)
            except Exception:  # Leases and recovery hang on this loop, so it outlives any fault.
                log.exception("a sweep failed")
            stopping.wait(SWEEP_SECONDS)

    def close(self) -> None:
        """Drop the connections."""
        self.app.close()


def _kombu_url(redis_url: str) -> str:
    """Kombu spells a Unix socket, and a database in the query, otherwise than redis-py."""
    parts = urlsplit(redis_url)
    query = dict(parse_qsl(parts.query))
    if parts.scheme == "unix":
        database = urlencode({"virtual_host": query.get("db", "0")})
        return f"redis+socket://{parts.netloc}{parts.path}?{database}"
    return f"{parts.scheme}://{parts.netloc}/{query.get('db', parts.path.strip('/'))}"


def _tls(redis_url: str) -> dict[str, object] | None:
    """Kombu would skip the check of the server's certificate, which redis-py makes."""
    parts = urlsplit(redis_url)
    if parts.scheme != "rediss":
        return None
    given = {name: value for name, value in parse_qsl(parts.query) if name.startswith("ssl_")}
    return {"ssl_cert_reqs": ssl.CERT_REQUIRED, **given}
