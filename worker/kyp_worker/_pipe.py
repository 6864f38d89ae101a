"""Messages between a process and its child, which neither end waits for blindly."""

import pickle
import socket
import struct
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

TICK_SECONDS = 0.25
LENGTH = struct.Struct("!Q")


class Pipe:
    """One end of a socket pair.

    `multiprocessing`'s blocks in the middle of a message for as long as the other end is stopped.

    Attributes
    ----------
    tick
        Called a few times a second during a transfer or a wait. It may raise, to break that off.
    """

    def __init__(self, end: socket.socket, tick: Callable[[], object] | None = None) -> None:
        self._end, self.tick = end, tick
        end.settimeout(TICK_SECONDS if tick else None)

    def send(self, message: object) -> None:
        """Send anything that can be pickled."""
        data = pickle.dumps(message)
        self._transfer(self._end.send, LENGTH.pack(len(data)) + data)

    def receive(self) -> Any:
        """The next message. Raises `EOFError` if the other end is closed."""
        (length,) = LENGTH.unpack(self._read(LENGTH.size))
        return pickle.loads(self._read(length))

    def send_chunks(self, chunks: Iterable[bytes]) -> None:
        """Send a file in pieces, none of which is empty."""
        for chunk in chunks:
            self.send(chunk)
        self.send(b"")

    def receive_chunks(self) -> Iterator[bytes]:
        """The pieces of a file."""
        return iter(self.receive, b"")

    def has_message(self) -> bool:
        """Whether one has begun to arrive."""
        timeout = self._end.gettimeout()
        self._end.setblocking(False)
        try:
            return bool(self._end.recv(1, socket.MSG_PEEK))
        except OSError:
            return False
        finally:
            self._end.settimeout(timeout)

    def close(self) -> None:
        """Hang up."""
        self._end.close()

    def _read(self, length: int) -> bytearray:
        self._transfer(self._end.recv_into, data := bytearray(length))
        return data

    def _transfer(self, move: Callable[[memoryview], int], data: bytes | bytearray) -> None:
        rest, next_tick = memoryview(data), time.monotonic() + TICK_SECONDS
        while rest:
            try:
                if not (count := move(rest)):
                    raise EOFError
                rest = rest[count:]
            except TimeoutError:
                pass
            if rest and self.tick and time.monotonic() >= next_tick:
                self.tick()
                next_tick = time.monotonic() + TICK_SECONDS
