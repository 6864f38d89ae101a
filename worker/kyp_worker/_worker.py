"""A worker: a Celery consumer that takes one job at a time, and solves it in a child process.

Celery's solo pool takes no message while it is busy, so a job never waits behind a long one on
this worker when another is free. The child does all the computing, so the heartbeat here is never
held up by a factorisation.
"""

import contextlib
import logging
import socket
import threading
import uuid
import warnings
from pathlib import Path
from typing import Any

from celery import signals
from celery.exceptions import SecurityWarning

from ._attempt import Attempt
from ._broker import TASK_NAME, Broker
from ._record import Claim
from ._sandbox import Sandbox
from ._settings import WorkerSettings
from ._store import JobStore, StoreError

log = logging.getLogger("kyp.worker")


def run_worker(settings: WorkerSettings) -> int:
    """Solve jobs until SIGTERM or SIGINT, then hand back the one in hand. Returns an exit code."""
    return _Worker(settings).run()


def has_local_worker(settings: WorkerSettings) -> bool:
    """Whether a worker on this host, or in this container, is in touch with the store."""
    with contextlib.suppress(StoreError), contextlib.closing(JobStore(settings.redis_url)) as store:
        return any(name.startswith(_host()) for name in store.workers())
    return False


class _Worker:
    def __init__(self, settings: WorkerSettings) -> None:
        self._settings = settings
        self._name = _host() + uuid.uuid4().hex
        self._store = JobStore(settings.redis_url, settings.lease_seconds)
        self._broker = Broker(settings.redis_url)
        self._solver = Sandbox("kyp_worker._solving")
        self._stopping = threading.Event()
        self._claim: Claim | None = None

    def run(self) -> int:
        heart = threading.Thread(target=self._beat, name="heartbeat", daemon=True)
        app = self._broker.app

        @app.task(name=TASK_NAME, shared=False)  # type: ignore[untyped-decorator]
        def solve(job_id: str) -> None:
            self._claim = Claim(job_id, uuid.uuid4().hex)
            try:
                Attempt(self._store, self._solver, self._claim, self._stopping).run(self._share)
            finally:
                self._claim = None

        signals.worker_shutting_down.connect(lambda **_: self._stopping.set(), weak=False)
        # Any receiver of this signal keeps Celery from taking over the logging.
        signals.setup_logging.connect(lambda **_: None, weak=False)
        # Run as root, Celery advises a flag that this command does not have.
        warnings.simplefilter("ignore", SecurityWarning)
        consumer = app.Worker(
            pool="solo",
            concurrency=1,
            quiet=True,
            redirect_stdouts=False,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
        try:
            self._solver.wait_until_ready()
            heart.start()
            log.info("worker started")
            consumer.start()
        finally:
            self._stopping.set()
            self._solver.close()
            if heart.is_alive():
                heart.join()
        return consumer.exitcode or 0

    def _beat(self) -> None:
        self._broker.keep_sweeping(
            self._store, self._stopping, lambda: self._store.beat(self._name, self._claim)
        )
        with contextlib.suppress(StoreError):
            self._store.leave(self._name)

    def _share(self) -> dict[str, Any]:
        workers = {self._name, *self._store.workers()}
        neighbours = sum(name.startswith(_machine()) for name in workers)
        return {"neighbours": neighbours, "threads": self._settings.threads}


def _machine() -> str:
    """A name that the containers on one kernel share, as they share its cores."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + "/"
    except OSError:
        return socket.gethostname() + "/"


def _host() -> str:
    return f"{_machine()}{socket.gethostname()}/"
