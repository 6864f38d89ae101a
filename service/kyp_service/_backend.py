"""What the routes work with, from the API's start to its end."""

import contextlib
import threading
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, FastAPI, Request

from kyp_worker import Broker, JobStore

from ._access import Owner
from ._changes import Changes
from ._connections import connection_limit
from ._diagnosis import Watch
from ._readers import Reader, Readers
from ._settings import Settings


@dataclass(frozen=True)
class Backend:
    """The parts behind the routes."""

    settings: Settings
    store: JobStore
    broker: Broker
    readers: Readers
    changes: Changes


async def _backend(request: Request) -> Backend:
    return request.app.state.backend


Parts = Annotated[Backend, Depends(_backend)]


async def _reader(request: Request, parts: Parts, owner: Owner) -> Reader:
    return Reader(parts.readers, request, owner)


OwnReader = Annotated[Reader, Depends(_reader)]


@contextlib.asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    """Set the parts up. Redis need not be there yet."""
    settings: Settings = app.state.settings
    # With a second reader, one key's upload does not make another's wait for a process to start.
    ready = 2 if len(settings.api_keys) > 1 else 1
    with (
        contextlib.closing(JobStore(settings.redis_url, settings.lease_seconds)) as store,
        contextlib.closing(Broker(settings.redis_url)) as broker,
        contextlib.closing(Readers(settings.max_read_seconds, ready)) as readers,
        contextlib.closing(Changes(store, connection_limit(settings.max_connections))) as changes,
    ):
        app.state.backend = Backend(settings, store, broker, readers, changes)
        stopping = threading.Event()
        # The workers do this too, but jobs must also expire and be recovered when there are none.
        upkeep = threading.Thread(
            target=broker.keep_sweeping, args=(store, stopping, Watch(store, settings)), daemon=True
        )
        upkeep.start()
        try:
            yield
        finally:
            stopping.set()
            upkeep.join()
