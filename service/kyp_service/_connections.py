"""Accepts connections up to a limit, and answers those beyond it with 503.

asyncio's own server accepts all that wait, until the process has no file left for Redis, for an
upload or for saying why.
"""

import asyncio
import contextlib
import logging
import resource
import socket
from collections.abc import Callable, Collection
from typing import Any

from ._errors import RETRY_SOON, ApiError
from ._silence import drop_the_most_silent

# A connection may also have a temporary file open.
FILES_EACH = 2
# For Redis, the child processes and the connections that are being refused.
SPARE_FILES = 256
# At any lower limit on open files, a quarter of them are for connections.
LEAST_PART = 4
# While this many are being refused, further connections wait in the kernel's queue.
REFUSING = 64
# The time that a refused caller has to send its request and read the answer.
LINGER_SECONDS = 2.0
PAUSE_SECONDS = 0.1

log = logging.getLogger("kyp.api")


def make_room(wanted: int) -> None:
    """Raise this process's limit on open files to what that many connections need, if it may."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = SPARE_FILES + FILES_EACH * wanted
    if 0 <= soft < needed:
        with contextlib.suppress(ValueError, OSError):
            most = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))


def connection_limit(wanted: int) -> int:
    """`wanted`, or as many as the limit on open files allows."""
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    if files == resource.RLIM_INFINITY:
        return wanted
    return min(wanted, max((files - SPARE_FILES) // FILES_EACH, files // LEAST_PART))


def too_busy(cause: str) -> ApiError:
    """A refusal that also frees the connection."""
    limit = "KYP_MAX_CONNECTIONS, and the limit on open files"
    return ApiError(503, f"{cause} ({limit})", headers={**RETRY_SOON, "Connection": "close"})


async def accept(
    listener: socket.socket,
    protocol: Callable[[], asyncio.Protocol],
    served: Collection[Any],
    wanted: int,
) -> None:
    """Until cancelled, give each connection to `protocol` while few enough are `served`."""
    loop = asyncio.get_running_loop()
    refusing = asyncio.Semaphore(REFUSING)
    listener.setblocking(False)
    while True:
        try:
            connection, _ = await loop.sock_accept(listener)
            limit = connection_limit(wanted)
            if len(served) < limit or await drop_the_most_silent(served):
                await loop.connect_accepted_socket(protocol, connection)
                continue
            error = too_busy(f"the service is at its limit of {limit} connections")
            log.warning("%s", error)
            await refusing.acquire()
            refusal = _Refusal(error, refusing.release)
            await loop.connect_accepted_socket(lambda each=refusal: each, connection)  # type: ignore[misc]
        except OSError as fault:
            log.warning("a connection could not be accepted: %s", fault)
            await asyncio.sleep(PAUSE_SECONDS)


class _Refusal(asyncio.Protocol):
    """Answers at once, and then reads on: closing on unread data could destroy the answer."""

    def __init__(self, error: ApiError, when_closed: Callable[[], object]) -> None:
        self._response, self._when_closed = error.response(), when_closed

    def connection_made(self, transport: Any) -> None:
        self._timer = asyncio.get_running_loop().call_later(LINGER_SECONDS, transport.abort)
        head = b"".join(b"%s: %s\r\n" % header for header in self._response.raw_headers)
        transport.write(
            b"HTTP/1.1 503 Service Unavailable\r\n%s\r\n%s" % (head, self._response.body)
        )
        with contextlib.suppress(OSError):
            transport.write_eof()

    def connection_lost(self, _: Exception | None) -> None:
        self._timer.cancel()
        self._when_closed()
