"""A job's progress as server-sent events."""

import time
from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from typing import Annotated

from fastapi import APIRouter, Header, Query
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from fastapi.sse import KEEPALIVE_COMMENT, format_sse_event

from kyp_schema.jobs import Iteration
from kyp_worker import Record, StoreError

from ._backend import Backend, Parts
from ._errors import ApiError
from ._openapi import EVENTS, errors
from ._parameters import EventParameters
from ._views import OwnedJob, read_progress

# Under the five seconds of silence after which httpx gives up; FastAPI's own pings are 15 s apart.
PING_SECONDS = 2.0

LastEventId = Annotated[
    str | None,
    Header(
        alias="Last-Event-ID",
        pattern="^(([0-9]{1,9}:)?[0-9]{1,15})?$",
        description="The id of the last event received. It wins over `after`.",
    ),
]

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=errors(401, 403, 404, 422, 503))


@router.get("/{id}/events", response_class=StreamingResponse, responses=EVENTS)
async def get_events(
    record: OwnedJob,
    parts: Parts,
    query: Annotated[EventParameters, Query()],
    last_event_id: LastEventId = None,
) -> StreamingResponse:
    """Stream a `progress` event for each step, and then an `end` event with the job.

    An event's id is its iteration or, after the first attempt, `ATTEMPT:ITERATION`.
    """
    attempt, after = record.attempts, query.after
    if last_event_id:
        attempt_text, _, after_text = last_event_id.rpartition(":")
        attempt, after = int(attempt_text or 1), int(after_text)
    parts.changes.require_seat(record.owner)
    return StreamingResponse(
        _stream(parts, record, max(attempt, 1), after),
        media_type="text/event-stream",
        headers={"X-Accel-Buffering": "no"},
    )


async def _stream(parts: Backend, record: Record, attempt: int, after: int) -> AsyncIterator[bytes]:
    last_ping = 0.0
    async with aclosing(parts.changes.of(record.owner, [record.id])) as changes:
        async for _ in changes:
            if time.monotonic() - last_ping > PING_SECONDS:
                last_ping = time.monotonic()
                yield KEEPALIVE_COMMENT
            with suppress(StoreError):  # The stream outlasts a restart of Redis.
                try:
                    job, progress = await run_in_threadpool(
                        read_progress, parts.store, record.id, after, attempt
                    )
                except ApiError:  # The job was deleted; a client that reconnects gets the 404.
                    return
                for row in progress.iterations:
                    attempt, after = row.attempt, row.iteration
                    yield _progress_event(row)
                if job.ended:
                    yield format_sse_event(event="end", data_str=job.model_dump_json())
                    return


def _progress_event(row: Iteration) -> bytes:
    event_id = str(row.iteration) if row.attempt == 1 else f"{row.attempt}:{row.iteration}"
    return format_sse_event(event="progress", id=event_id, data_str=row.model_dump_json())
