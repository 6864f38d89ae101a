"""The routes that take many small jobs at once, for one request and one write to the disk."""

import time
from contextlib import aclosing
from io import BytesIO
from typing import IO, Annotated

from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool

from kyp_schema.jobs import (
    Admission,
    Batch,
    BatchAnswer,
    BatchTask,
    Ended,
    EndedJobs,
    JobIds,
)
from kyp_worker import NewJob, scratch_file

from ._access import Owner
from ._backend import Backend, OwnReader, Parts
from ._errors import ApiError
from ._intake import check, fingerprint_of, new_job, reading, reused_key, store
from ._openapi import document, errors
from ._parameters import Parameters, SubmitParameters, WaitParameters
from ._readers import Reader, accepted, is_too_large
from ._uploads import Upload, receive_document
from ._views import job_view

router = APIRouter(
    prefix="/v1/batches", tags=["sweeps"], responses=errors(400, 401, 403, 413, 415, 422, 503, 507)
)


@router.post("", status_code=202, openapi_extra=document(Batch), responses=errors(410, 429))
async def submit_batch(
    request: Request,
    owner: Owner,
    parts: Parts,
    reader: OwnReader,
    query: Annotated[SubmitParameters, Query()],
) -> BatchAnswer:
    """Queue several small files, each as a job. The query holds for them all.

    The answer may cover only the first few. Send the others again.
    """
    began = time.monotonic()
    if "Idempotency-Key" in request.headers:
        cause = "names one job; in a batch, give each task its own idempotency_key"
        raise ApiError(422, cause, "Idempotency-Key")
    batch = await receive_document(request, parts.settings, Batch)
    with scratch_file() as large:
        read = await _read(reader, parts, batch.tasks, query, large)
        jobs, records = [each for each in read if isinstance(each, NewJob)], []
        try:
            if jobs:
                records = await run_in_threadpool(store, parts, owner, jobs, query, began)
        except ApiError as error:
            if error.status != 413:
                raise
            read[read.index(jobs[0])] = error
    answers, stored = [], iter(records)
    for each in read:
        if isinstance(each, ApiError):
            answers.append(Admission(error=each.report()))
        elif (record := next(stored, None)) is None:
            break
        elif record.fingerprint == each.fingerprint:
            answers.append(Admission(job=job_view(record)))
        else:
            answers.append(Admission(error=reused_key("idempotency_key").report()))
    return BatchAnswer(answers=answers)


async def _read(
    reader: Reader,
    parts: Backend,
    tasks: list[BatchTask],
    query: SubmitParameters,
    large: IO[bytes],
) -> list[NewJob | ApiError]:
    """The first tasks, up to one that is not small once it is read. That one is put in `large`."""
    files, sizes = (
        BytesIO(b"".join(task.data for task in tasks)),
        [len(task.data) for task in tasks],
    )
    found = await reader.try_small(
        "admit_many", files, BytesIO(), sizes=sizes, keep=True, **reading(parts, query)
    )
    read: list[NewJob | ApiError] = []
    for task, (value, data) in zip(tasks, found or [(None, b"")], strict=False):
        upload, is_large = Upload.of(task.data), value is None or is_too_large(value)
        try:
            size = (
                await check(reader, parts, upload, query, large, keep=True)
                if is_large
                else accepted(value)
            )
        except ApiError as error:
            if error.status >= 500:  # not the task's fault
                raise
            read.append(error)
        else:
            known_by = {"name": task.name or query.name, "idempotency_key": task.idempotency_key}
            stored = large if is_large else BytesIO(data)
            read.append(
                new_job(stored, size, fingerprint=fingerprint_of(upload, query), **known_by)
            )
        if is_large:
            break
    return read


@router.post("/results", openapi_extra=document(JobIds))
async def collect_batch(
    request: Request, owner: Owner, parts: Parts, query: Annotated[WaitParameters, Query()]
) -> EndedJobs:
    """Return those of the jobs that have ended, after waiting up to `wait` seconds for one."""
    ids = (await receive_document(request, parts.settings, JobIds)).ids
    async with aclosing(parts.changes.of(owner, ids, query.wait, steps=False)) as changes:
        async for _ in changes:
            ended, gone = await run_in_threadpool(parts.store.collect, owner, ids)
            if ended or gone or await request.is_disconnected():
                break
    found = [Ended(job=job_view(record), result=result) for record, result in ended]
    return EndedJobs(ended=found, gone=gone)


@router.post("/delete", status_code=204, openapi_extra=document(JobIds))
async def delete_batch(
    request: Request, owner: Owner, parts: Parts, _: Annotated[Parameters, Query()]
) -> None:
    """Remove the jobs and their results. It is no error if some are gone already."""
    ids = (await receive_document(request, parts.settings, JobIds)).ids
    await run_in_threadpool(lambda: parts.store.delete(*ids, owner=owner))
