"""The routes that take an upload."""

import time
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from kyp_schema import Contents
from kyp_schema.jobs import LONGEST_KEY, LONGEST_NAME, Job, Validation
from kyp_worker import Record, scratch_file

from ._access import Owner
from ._backend import Backend, OwnReader, Parts
from ._intake import check, fingerprint_of, new_job, no_room, reused_key, store
from ._openapi import UPLOAD, errors
from ._parameters import Parameters, SubmitParameters, TaskParameters
from ._uploads import receive
from ._views import job_view

IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=LONGEST_KEY,
        description="Repeating a request with the same key returns the first one's job.",
    ),
]
LOCATION = {"Location": {"description": "The job's path.", "schema": {"type": "string"}}}

router = APIRouter(
    prefix="/v1", tags=["jobs"], responses=errors(400, 401, 403, 413, 415, 422, 503, 507)
)


@router.post(
    "/jobs",
    status_code=202,
    openapi_extra=UPLOAD,
    responses={202: {"description": "The job is stored.", "headers": LOCATION}, **errors(410, 429)},
)
async def submit_job(
    request: Request,
    response: Response,
    owner: Owner,
    parts: Parts,
    reader: OwnReader,
    query: Annotated[SubmitParameters, Query()],
    idempotency_key: IdempotencyKey = None,
) -> Job:
    """Queue a problem, an analysis or an SDPA file."""
    began = time.monotonic()
    record = await run_in_threadpool(_earlier_job_or_room, parts, owner, idempotency_key)
    async with receive(request, parts.settings) as upload:
        fingerprint = await run_in_threadpool(fingerprint_of, upload, query)
        if record is None:
            with scratch_file() as task:
                size = await check(reader, parts, upload, query, task, keep=True)
                name = query.name or (upload.name or "")[:LONGEST_NAME] or None
                job = new_job(
                    task, size, name=name, fingerprint=fingerprint, idempotency_key=idempotency_key
                )
                (record,) = await run_in_threadpool(store, parts, owner, [job], query, began)
    if record.fingerprint != fingerprint:
        raise reused_key("Idempotency-Key")
    response.headers["Location"] = f"{request.scope['root_path']}/v1/jobs/{record.id}"
    return job_view(record)


@router.post("/validate", openapi_extra=UPLOAD)
async def validate(
    request: Request, reader: OwnReader, parts: Parts, query: Annotated[TaskParameters, Query()]
) -> Validation:
    """Check an upload as a submission would, and report its size. No job is made."""
    async with receive(request, parts.settings) as upload:
        with scratch_file() as nothing:
            return await check(reader, parts, upload, query, nothing, keep=False)


@router.post("/inspect", openapi_extra=UPLOAD)
async def inspect(
    request: Request, reader: OwnReader, parts: Parts, _: Annotated[Parameters, Query()]
) -> Contents:
    """List an upload's variables, and the systems or the problem among them. No job is made."""
    async with receive(request, parts.settings) as upload:
        with scratch_file() as nothing:
            return await reader.run("inspect", upload.file, nothing, limits=parts.settings.limits())


def _earlier_job_or_room(parts: Backend, owner: str, idempotency_key: str | None) -> Record | None:
    """A full queue is refused before the body is read, unless the request is a repeat."""
    earlier = parts.store.find(owner, idempotency_key) if idempotency_key else None
    if earlier is None and parts.store.size("queued") >= parts.settings.max_queued:
        raise no_room(parts, "queue")
    return earlier
