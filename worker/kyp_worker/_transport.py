"""Kombu's Redis transport, made to share the store's connection settings and its limits.

It reads the URL as the store does, touches no key but its queue, and sends to a Redis that is full.
"""

from queue import Empty
from typing import Any

from kombu.exceptions import OperationalError
from kombu.transport import redis as transport
from kombu.utils.json import dumps

from ._broker import Listener
from ._connection import StoreError, pool_arguments

# A message only wakes a worker, and each that wakes sends another if jobs are left.
MOST_MESSAGES = 64
# The trim comes first, since a full Redis refuses a script whose first write could add something.
SEND = """
redis.call('LTRIM', KEYS[1], 0, ARGV[2] - 2)
redis.call('LPUSH', KEYS[1], ARGV[1])
"""
# The first wait for a message is short, since a worker counts as ready once one has gone well.
FIRST_WAIT_SECONDS = 0.01


class Channel(transport.Channel):  # type: ignore[misc]
    """Takes the transport options `redis_url`, and `listener`.

    That is a `Listener`, which is told how each wait for a message went.
    """

    # The store holds the truth, so a message need not be kept until it is acknowledged.
    ack_emulation = False
    # Without it, kombu keeps its bindings in this process and not in Redis.
    supports_fanout = False
    priority_steps = (0,)

    def __init__(self, connection: Any, **options: Any) -> None:
        self._url = connection.client.transport_options["redis_url"]
        self._listener: Listener = connection.client.transport_options["listener"]
        self._has_waited = False
        try:
            super().__init__(connection, **options)
        except StoreError as error:
            self._listener(error)
            raise

    def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
        ours = {"db": 0, "health_check_interval": self.health_check_interval}
        ours |= pool_arguments(self._url)
        self.connection_class = ours.pop("connection_class")
        # Kombu derives a class from that one, which tells it of a lost connection.
        return ours | {"connection_class": super()._connparams(asynchronous)["connection_class"]}

    def _put(self, queue: str, message: dict[str, Any], **_: Any) -> None:
        with self.conn_or_acquire() as client:
            client.eval(SEND, 1, queue, dumps(message), MOST_MESSAGES)

    def _size(self, queue: str) -> int:
        """Kombu asks in a transaction, which a full Redis refuses."""
        with self.conn_or_acquire() as client:
            return client.llen(queue)

    def get_table(self, exchange: str) -> Any:
        return self.state.exchanges[exchange]["table"]

    def _brpop_start(self, timeout: float | None = None) -> None:
        super()._brpop_start(timeout if self._has_waited else FIRST_WAIT_SECONDS)
        self._has_waited = True

    def _brpop_read(self, **options: Any) -> Any:
        try:
            delivered = super()._brpop_read(**options)
        except Empty:
            self._listener(None)
            raise
        except StoreError as error:
            self._listener(error)
            raise
        self._listener(None)
        return delivered

    def close(self) -> None:
        # Kombu first waits for the reply to its BRPOP. If that fails, it leaves its sockets open.
        self._in_poll = None
        super().close()


class _Poller(transport.MultiChannelPoller):  # type: ignore[misc]
    """Kombu would look for unacknowledged messages, though there are none."""

    def on_poll_init(self, poller: Any) -> None:
        self.poller = poller

    def maybe_restore_messages(self) -> None:
        pass


class Transport(transport.Transport):  # type: ignore[misc]
    """The transport that `Broker` names."""

    Channel = Channel
    # Kombu raises this when it gives up connecting, and Celery then begins again.
    connection_errors = (*transport.Transport.connection_errors, OperationalError)

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.cycle = _Poller()
