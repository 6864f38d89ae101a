"""Bounds a client's requests, and so its connections, however many threads or tasks share it."""

import threading
from concurrent.futures import Future

Ticket = Future[None]


class Gate:
    """Lets `size` holders of tickets in at a time, in the order in which they came."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._lock = threading.Lock()
        self._inside: set[Ticket] = set()
        self._outside: dict[Ticket, None] = {}

    @property
    def is_crowded(self) -> bool:
        """Whether more than half the places are taken."""
        return 2 * len(self._inside) > self._size

    def enter(self) -> Ticket:
        """A ticket, which is done once its holder may go in. It must be given to `leave`."""
        ticket = Ticket()
        with self._lock:
            self._outside[ticket] = None
            self._admit()
        return ticket

    def leave(self, ticket: Ticket) -> None:
        """Give up a place, or the wait for one."""
        with self._lock:
            self._inside.discard(ticket)
            self._outside.pop(ticket, None)
            self._admit()

    def _admit(self) -> None:
        while self._outside and len(self._inside) < self._size:
            del self._outside[ticket := next(iter(self._outside))]
            self._inside.add(ticket)
            ticket.set_result(None)
