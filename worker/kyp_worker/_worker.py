"""A worker: a Celery consumer that takes one turn at a time, and solves in a child process.

Celery's solo pool takes no message while it is busy, so a job never waits behind a long one on
this worker when another is free. The child does all the computing, so the heartbeat here is never
held up by a factorisation.
"""

import contextlib
import logging
import socket
import threading
import time
import uuid
import warnings
from pathlib import Path
from typing import Any

from ._attempt import RETRY_SECONDS, Interrupted
from ._broker import TASK_NAME, Broker, drop_celery_variables
from ._connection import StoreError, explain
from ._record import Claim
from ._sandbox import CrashError, Sandbox
from ._settings import WorkerSettings
from ._store import JobStore
from ._turn import Turn

# A wait for a message lasts a second. After this long without the end of one, none can arrive.
DEAF_SECONDS = 3.0

log = logging.getLogger("kyp.worker")


def run_worker(settings: WorkerSettings) -> int:
    """Solve jobs until SIGTERM or SIGINT, then hand back the one in hand. Returns an exit code."""
    drop_celery_variables()
    return _Worker(settings).run()


def has_local_worker(settings: WorkerSettings) -> bool:
    """Whether a worker on this host, or in this container, is able to take a job."""
    with contextlib.suppress(StoreError), contextlib.closing(JobStore(settings.redis_url)) as store:
        return any(name.startswith(_host()) for name in store.workers())
    return False


class _Worker:
    def __init__(self, settings: WorkerSettings) -> None:
        self._settings = settings
        self._name = _host() + uuid.uuid4().hex
        self._store = JobStore(settings.redis_url, settings.lease_seconds)
        self._broker = Broker(settings.redis_url, self._on_wait)
        self._solver = Sandbox("kyp_worker._solving")
        self._stopping = threading.Event()
        self._turn: Turn | None = None
        # When a wait for a message last ended; why none can arrive; why no solve can begin.
        self._heard: float | None = None
        self._deafness: str | None = None
        self._lameness: str | None = None
        self._logged: str | None = ""

    def run(self) -> int:
        from celery import signals
        from celery.exceptions import SecurityWarning

        heart = threading.Thread(target=self._keep_beating, name="heartbeat", daemon=True)
        app = self._broker.app

        @app.task(name=TASK_NAME, shared=False)  # type: ignore[untyped-decorator]
        def solve(job_id: str) -> None:
            self._on_wait(None)
            try:
                with contextlib.suppress(Interrupted):
                    while not self._stopping.is_set() and self._take_turn():
                        pass
            finally:
                self._heard, self._turn = time.monotonic(), None

        signals.worker_shutting_down.connect(lambda **_: self._stopping.set(), weak=False)
        # Any receiver of this signal keeps Celery from taking over the logging.
        signals.setup_logging.connect(lambda **_: None, weak=False)
        # The consumer would log each try at connecting. `_beat` names the cause, once.
        logging.getLogger("celery.worker.consumer.consumer").disabled = not log.isEnabledFor(
            logging.DEBUG
        )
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
            consumer.start()
        finally:
            self._stopping.set()
            self._solver.close()
            if heart.is_alive():
                heart.join()
        return consumer.exitcode or 0

    def _take_turn(self) -> bool:
        """False if no job is waiting."""
        self._turn = turn = Turn(self._store, uuid.uuid4().hex, self._stopping)
        self._await_solver()
        jobs, is_message_due = turn.persist(self._store.take, turn.token)
        if jobs:
            if is_message_due:
                self._broker.announce(jobs[0][0].id)
            share = turn.persist(self._share)
            cap, grace = self._settings.max_job_seconds, self._settings.grace_seconds
            turn.run(jobs, self._solver, cap=cap, grace=grace, **share)
        return bool(jobs)

    def _await_solver(self) -> None:
        """No job is taken, and so lost, for a process that cannot start."""
        while True:
            try:
                self._solver.wait_until_ready()
                self._lameness = None
                return
            except (CrashError, OSError) as error:
                self._lameness = f"its solver's process does not start: {error}"
            if self._stopping.wait(RETRY_SECONDS):
                raise Interrupted

    def _on_wait(self, error: BaseException | None) -> None:
        was_deaf = self._deafness or self._heard is None
        self._heard, self._deafness = time.monotonic(), explain(error) if error else None
        if was_deaf and not error:
            with contextlib.suppress(StoreError):
                self._beat()

    def _beat(self) -> None:
        if self._heard is None:  # It is still connecting.
            return
        if turn := self._turn:
            trouble = self._lameness or turn.trouble
        else:
            is_silent = time.monotonic() > self._heard + DEAF_SECONDS
            trouble = self._deafness or ("it has no connection for messages" if is_silent else None)
        if trouble != self._logged:
            self._logged = trouble
            if trouble:
                log.warning("the worker cannot take jobs: %s", trouble)
            else:
                log.info("the worker is ready")
        self._store.beat(self._name, Claim("", turn.token) if turn else None, trouble)

    def _keep_beating(self) -> None:
        self._broker.keep_sweeping(self._store, self._stopping, self._beat)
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
