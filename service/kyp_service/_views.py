"""Stored jobs as their owner may see them."""

import re
from datetime import UTC, datetime
from typing import Annotated

from fastapi import Depends, Path

from kyp_schema.jobs import Iteration, Job, JobProgress
from kyp_worker import JobStore, Record

from ._access import Owner
from ._backend import Parts
from ._errors import no_such_job

JOB_ID = re.compile("[0-9a-f]{32}")


def _owned_job(job_id: Annotated[str, Path(alias="id")], owner: Owner, parts: Parts) -> Record:
    record = parts.store.get(job_id) if JOB_ID.fullmatch(job_id) else None
    if record is None or record.owner != owner:
        raise no_such_job()
    return record


OwnedJob = Annotated[Record, Depends(_owned_job)]


def job_view(record: Record | None) -> Job:
    """The job on the wire; a 404 if it has gone meanwhile."""
    if record is None:
        raise no_such_job()
    return Job.model_validate(
        {
            **vars(record),
            "created_at": _moment(record.created),
            "started_at": _moment(record.started),
            "finished_at": _moment(record.finished),
            "expires_at": _moment(record.expires),
        }
    )


def read_progress(
    store: JobStore, job_id: str, after: int, attempt: int | None
) -> tuple[Job, JobProgress]:
    """The job and its steps beyond `after`; all of them, if `after` counts in another attempt."""
    found = store.progress(job_id, after)
    if found and after > 0 and attempt not in (None, found[0].attempts):
        found = store.progress(job_id, 0)
    if found is None:
        raise no_such_job()
    job = job_view(found[0])
    iterations = [Iteration.model_validate(row) for row in found[1]]
    return job, JobProgress(state=job.state, attempt=job.attempts, iterations=iterations)


def _moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
