"""Serves the API with uvicorn."""

import asyncio
import ipaddress
import logging
import socket
from functools import partial

import uvicorn
from fastapi import FastAPI

from kyp_worker import StartError, drop_celery_variables

from ._app import create_app
from ._connections import accept, connection_limit, make_room
from ._parameters import LARGEST_HEAD
from ._settings import Settings
from ._silence import Http

# After this long, requests that are still in flight at a shutdown are cut off.
DRAIN_SECONDS = 5

log = logging.getLogger("kyp.api")


def listen(settings: Settings) -> socket.socket:
    """Take the port, unless that would open a service without keys to the network."""
    place = f"{settings.host}:{settings.port}"
    try:
        family, *_, address = socket.getaddrinfo(
            settings.host, settings.port, type=socket.SOCK_STREAM
        )[0]
        guarded = settings.api_keys or ipaddress.ip_address(address[0]).is_loopback
        if not (guarded or settings.allow_no_keys):
            raise StartError(
                f"anyone who can reach {place} could submit, read and delete jobs; "
                "set KYP_API_KEYS, or say --allow-no-keys"
            )
        listener = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        raise StartError(f"cannot listen on {place}: {error}") from None
    # Connections inherit this. Without it, a small response waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve(settings: Settings, listener: socket.socket) -> None:
    """Answer requests until SIGTERM or SIGINT, which is raised again at the end."""
    drop_celery_variables()
    make_room(settings.max_connections)
    if (limit := connection_limit(settings.max_connections)) < settings.max_connections:
        log.info("the limit on open files (ulimit -n) leaves room for %d connections", limit)
    _Server(create_app(settings), listener).run([])


class _Server(uvicorn.Server):
    def __init__(self, app: FastAPI, listener: socket.socket) -> None:
        config = uvicorn.Config(
            app,
            lifespan="on",
            ws="none",
            h11_max_incomplete_event_size=LARGEST_HEAD,
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=DRAIN_SECONDS,
        )
        super().__init__(config)
        self._app = app
        self._listener = listener

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        state, settings = self.server_state, self._app.state.settings
        protocol = partial(
            Http, settings.max_silence_seconds, self.config, state, self.lifespan.state
        )
        self._listener.listen(self.config.backlog)
        self._accepting = asyncio.create_task(
            accept(self._listener, protocol, state.connections, settings.max_connections)
        )

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._accepting.cancel()
        await asyncio.wait([self._accepting])
        self._listener.close()
        # uvicorn waits for open requests, and long polls and event streams would keep it waiting.
        self._app.state.backend.changes.close()
        await super().shutdown(sockets)
