"""Drops clients that keep the service waiting: for a request, for its body, or to take an answer.

uvicorn times only the pause between two requests, and any byte ends that.
"""

import asyncio
import contextlib
import fcntl
import logging
import math
import sys
import termios
from collections.abc import Collection
from typing import Any

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol

# How often a connection is checked within the time for which it may be silent.
CHECKS = 10
# A body is still coming if this much of it arrives in that time, or this part of a short one. So a
# slow line gets through, and a byte now and then does not keep a connection.
LEAST_BYTES, LEAST_PART = 1024, 1 / 30
# When connections run out, a new client has this long to send its request.
FIRST_SECONDS = 0.5
POLL_SECONDS = 0.02

log = logging.getLogger("kyp.api")


class Http(H11Protocol):
    """A connection whose client may be silent for `patience` seconds while it is waited for.

    That time does not run while the service has the next move, as in a long poll.
    """

    def __init__(self, patience: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._patience = patience
        self._opened = self._heard = self.loop.time()
        self._was_awaited = True
        # Bytes of the body: all that have come, and those since the client was last heard.
        self._received = self._recent = 0
        self._unsent = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._timer = self.loop.call_later(self._patience / CHECKS, self._check)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        cycle, was_in_body = self.cycle, self.conn.their_state is h11.SEND_BODY
        super().data_received(data)
        if self.cycle is not cycle:  # A head counts only once it is whole.
            self._received = 0
            self._hear()
        elif was_in_body:
            self._received += len(data)
            self._recent += len(data)
            length = int(dict(self.headers).get(b"content-length", self._received))
            if self._recent >= min(LEAST_BYTES, LEAST_PART * length):
                self._hear()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._hear()

    def resume_writing(self) -> None:
        super().resume_writing()
        self._hear()

    def gives_way_at(self) -> float:
        """When, if it stays silent, a new client may have its place.

        One that has kept up for some time may pause for as long again.
        """
        if not (self._was_awaited and self._is_awaited()):
            return math.inf
        return self._heard + min(FIRST_SECONDS + self._heard - self._opened, self._patience)

    def _hear(self) -> None:
        self._heard, self._recent = self.loop.time(), 0
        self._was_awaited = self._is_awaited()

    def _is_awaited(self) -> bool:
        if self.transport.get_write_buffer_size() or self.conn.their_state is h11.IDLE:
            return True
        is_held_back = self.flow.read_paused or self.conn.they_are_waiting_for_100_continue
        return self.conn.their_state is h11.SEND_BODY and not is_held_back

    def _check(self) -> None:
        before, self._unsent = self._unsent, self._count_unsent()
        if self._unsent < before or not (self._was_awaited and self._is_awaited()):
            self._hear()
        if (left := self._heard + self._patience - self.loop.time()) > 0:
            self._timer = self.loop.call_later(min(left, self._patience / CHECKS), self._check)
            return
        if self.conn.their_state is not h11.IDLE:
            log.warning("dropped a client after %g s (KYP_MAX_SILENCE_SECONDS)", self._patience)
        self.transport.abort()

    def _count_unsent(self) -> int:
        """With those in the kernel, which takes no more from us until it has sent megabytes."""
        if unsent := self.transport.get_write_buffer_size():
            with contextlib.suppress(OSError):  # Only Linux tells.
                end = self.transport.get_extra_info("socket")
                unsent += int.from_bytes(
                    fcntl.ioctl(end, termios.TIOCOUTQ, bytes(4)), sys.byteorder
                )
        return unsent


async def drop_the_most_silent(served: Collection[Http]) -> bool:
    """Free one of the connections, if a client gives way within moments. False if none does."""
    loop, count = asyncio.get_running_loop(), len(served)
    last_chance = loop.time() + FIRST_SECONDS
    await asyncio.sleep(0)  # What has arrived is read first.
    while len(served) >= count:
        first = min(served, key=Http.gives_way_at)
        if (due := first.gives_way_at()) > last_chance:
            return False
        if due <= loop.time():
            first.transport.abort()
            await asyncio.sleep(0)
        else:
            await asyncio.sleep(POLL_SECONDS)
    return True
