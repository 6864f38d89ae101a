"""The FastAPI application."""

import logging
import time
from importlib.metadata import version

from fastapi import Depends, FastAPI
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from . import _batches, _events, _health, _jobs, _page, _submit, _sweeps
from ._backend import lifespan
from ._errors import install_error_handlers
from ._metrics import Metrics
from ._openapi import complete_openapi
from ._parameters import refuse_repeats
from ._settings import Settings

log = logging.getLogger("kyp.api")


def create_app(settings: Settings | None = None) -> FastAPI:
    """The API, for any ASGI server. Without `settings` they are read from KYP_* variables."""
    settings = settings or Settings()  # type: ignore[call-arg]
    app = FastAPI(
        title="kypsolve",
        summary="Solves KYP semidefinite programs, and certifies the answers.",
        version=version("kypsolve"),
        lifespan=lifespan,
        root_path=settings.root_path,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.settings = settings
    app.state.metrics = Metrics()
    for routes in (_submit, _jobs, _events, _batches, _sweeps):
        app.include_router(routes.router, dependencies=[Depends(refuse_repeats)])
    app.include_router(_health.router)
    app.include_router(_page.router)
    app.add_middleware(_Observer, metrics=app.state.metrics)
    app.add_middleware(_Prefix, prefix=settings.root_path)
    install_error_handlers(app)
    complete_openapi(app)
    return app


class _Prefix:
    """Puts back the prefix that a proxy took off the path, so that a redirect has it."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app = app
        self._prefix = prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and not f"{scope['path']}/".startswith(f"{self._prefix}/"):
            scope["path"] = self._prefix + scope["path"]
            scope["raw_path"] = self._prefix.encode() + (scope.get("raw_path") or b"")
        await self._app(scope, receive, send)


class _Observer:
    """Times each request, logs the refused ones, and keeps responses out of caches."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()

        async def observed_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.setdefault("Cache-Control", "no-store")
                headers.setdefault("X-Content-Type-Options", "nosniff")
                self._observe(scope, message["status"], began)
            await send(message)

        try:
            await self._app(scope, receive, observed_send)
        except Exception:
            if scope["type"] == "http":
                self._observe(scope, 500, began)
            raise

    def _observe(self, scope: Scope, status: int, began: float) -> None:
        # The route's pattern stands in for the URL, into which a caller may have put a key.
        route = getattr(scope.get("route"), "path", "other")
        self._metrics.observe(scope["method"], route, status, time.perf_counter() - began)
        if status >= 400 and route.startswith("/v1/"):
            log.info("%s %s: refused with %d", scope["method"], route, status)
