"""Celery on Redis. A message only wakes a worker; the store says which jobs are next.

So a message may be lost or doubled without harm: the upkeep sends a lost one again, and only one
claim of a job succeeds.
"""

import logging
import os
import threading
from collections.abc import Callable

from ._connection import StoreError, explain
from ._store import QUEUE, JobStore

Listener = Callable[[BaseException | None], object]

TASK_NAME = "kyp.solve"
UPKEEP_SECONDS = 1.0
# For the broker's URL. The transport has the real one.
STAND_IN = "store"

log = logging.getLogger("kyp.queue")


def drop_celery_variables() -> None:
    """For a process that is ours alone. Celery reads some of them as it is imported."""
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]


class Broker:
    """Tells the workers of queued jobs. `listener` hears how each wait for a message went."""

    def __init__(self, redis_url: str, listener: Listener = lambda _: None) -> None:
        from celery import Celery  # Late, since the child processes do without it.
        from celery.loaders.app import AppLoader

        class Loader(AppLoader):  # type: ignore[misc]
            def read_configuration(self) -> dict[str, object]:
                return {}  # and not the module that CELERY_CONFIG_MODULE names

        self.app = Celery("kyp", loader=Loader, set_as_current=False, fixups=[])
        # The API may share its process with another Celery app, whose CELERY_* variables must stay.
        # They win over any setting, but not over what is given here and to `connection_for_write`.
        self.app.backend_cls = "disabled"
        connect = self.app.connection_for_write
        self.app.connection_for_write = lambda url=None, **options: connect(STAND_IN, **options)
        self.app.conf.update(
            broker_url=STAND_IN,
            broker_transport=f"{__package__}._transport:Transport",
            broker_transport_options={
                "redis_url": redis_url,
                "max_retries": 0,  # for a sender
                "listener": listener,
            },
            # Further retries in a row would come after ever longer pauses.
            broker_connection_max_retries=1,
            broker_connection_retry_on_startup=True,
            broker_channel_error_retry=True,
            accept_content=["json"],
            task_default_queue=QUEUE,
            task_ignore_result=True,
            task_publish_retry=False,
            worker_prefetch_multiplier=1,
            worker_enable_remote_control=False,
            # It cancels none, as ours are acknowledged at once. False would warn at each loss.
            worker_cancel_long_running_tasks_on_connection_loss=True,
        )

    def announce(self, job_id: str, queue: str = QUEUE) -> None:
        """Wake a worker for the job, or leave that to the upkeep if Redis is away."""
        from kombu.exceptions import KombuError

        try:
            self.app.send_task(TASK_NAME, [job_id], queue=queue, ignore_result=True)
        except (KombuError, StoreError, OSError) as error:
            log.warning("job %s: its message will be sent later (%s)", job_id, error)

    def keep_sweeping(
        self, store: JobStore, stopping: threading.Event, first: Callable[[], object]
    ) -> None:
        """Each second until `stopping` is set, call `first` and then do the store's upkeep."""
        last_fault = None
        while not stopping.is_set():
            try:
                first()
                lost, unannounced = store.sweep()
                if last_fault:
                    log.info("Redis serves again")
                last_fault = None
                if lost:
                    log.warning("a worker went silent; it had the jobs %s", ", ".join(lost))
                for job_id in unannounced:
                    self.announce(job_id)
            except StoreError as error:
                if last_fault != (last_fault := explain(error)):
                    log.warning("%s (%s)", last_fault, error)
            except Exception:  # Leases and recovery hang on this loop, so it outlives any fault.
                log.exception("the store's upkeep failed")
            stopping.wait(UPKEEP_SECONDS)

    def close(self) -> None:
        """Drop the connections."""
        self.app.close()
