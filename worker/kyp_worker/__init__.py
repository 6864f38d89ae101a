"""The job store on Redis, and the Celery worker that solves its jobs.

This package is what `kyp_service` and the `kyp` command are built on. Programs should use
`kyp_client`.
"""

from ._broker import Broker
from ._record import Claim, NewerFormatError, Record
from ._sandbox import CallError, CrashError, Sandbox, scratch_file, when_orphaned
from ._settings import StoreSettings, WorkerSettings
from ._store import CHUNK_BYTES, JobStore, MissingError, QueueFullError, StoreError
from ._supervisor import StartError, embedded_store, stop_process, supervised
from ._worker import has_local_worker, run_worker

__all__ = [
    "CHUNK_BYTES",
    "Broker",
    "CallError",
    "Claim",
    "CrashError",
    "JobStore",
    "MissingError",
    "NewerFormatError",
    "QueueFullError",
    "Record",
    "Sandbox",
    "StartError",
    "StoreError",
    "StoreSettings",
    "WorkerSettings",
    "embedded_store",
    "has_local_worker",
    "run_worker",
    "scratch_file",
    "stop_process",
    "supervised",
    "when_orphaned",
]
