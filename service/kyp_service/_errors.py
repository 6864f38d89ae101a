"""Every error leaves the service as RFC 9457 problem details, and none with a traceback."""

import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from kyp_schema.jobs import ErrorReport
from kyp_worker import MissingError, NewerFormatError, StoreError

MEDIA_TYPE = "application/problem+json"
RETRY_SOON = {"Retry-After": "1"}

log = logging.getLogger("kyp.api")


class ApiError(Exception):
    """A refusal, worded for the caller."""

    def __init__(
        self,
        status: int,
        cause: str,
        field: str | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(f"{field}: {cause}" if field else cause)
        self.status = status
        self.field = field or None
        self.headers = headers

    def response(self) -> Response:
        """The error as it goes on the wire."""
        report = ErrorReport(
            title=HTTPStatus(self.status).phrase,
            status=self.status,
            detail=_encodable(str(self)),
            field=self.field and _encodable(self.field),
        )
        return Response(report.model_dump_json(), self.status, self.headers, MEDIA_TYPE)


def no_such_job() -> ApiError:
    """The same answer whether the job never was, is gone, or is another key's."""
    return ApiError(404, "there is no such job; it may have been deleted, or have expired", "id")


def install_error_handlers(app: FastAPI) -> None:
    """Answer every exception with problem details."""

    async def handle(request: Request, error: Exception) -> Response:
        return _translate(request, error).response()

    expected = (ApiError, HTTPException, RequestValidationError, ClientDisconnect)
    for kind in (*expected, StoreError, MissingError, NewerFormatError, Exception):
        app.add_exception_handler(kind, handle)


def _translate(request: Request, error: Exception) -> ApiError:
    match error:
        case ApiError():
            return error
        case RequestValidationError():
            fault = error.errors()[0]
            cause = fault["msg"].replace("Input should", "must").replace("String should", "must")
            return ApiError(422, cause, str(fault["loc"][-1]))
        case HTTPException(status_code=404):
            return ApiError(404, "there is no such route; /openapi.json lists them")
        case HTTPException(status_code=405):
            allowed = _allowed_methods(request)
            return ApiError(405, f"this route takes {allowed}", headers={"Allow": allowed})
        case HTTPException():
            return ApiError(error.status_code, error.detail, headers=error.headers)
        case ClientDisconnect():
            return ApiError(400, "the upload broke off", "body")
        case MissingError():
            return no_such_job()
        case NewerFormatError():
            return ApiError(409, f"{error}; upgrade the service")
        case StoreError():
            log.warning("Redis did not serve a request: %s", error)
            return ApiError(503, "the job store (Redis) is not available", headers=RETRY_SOON)
    return ApiError(500, "an internal error; the service's log has the details")


def _allowed_methods(request: Request) -> str:
    """Starlette names only the methods of the first route that matches the path."""
    return ", ".join(
        method
        for method in ("GET", "POST", "DELETE")
        if any(
            route.matches({**request.scope, "method": method})[0] is Match.FULL
            for route in request.app.routes
        )
    )


def _encodable(text: str) -> str:
    """A key of a JSON document, quoted in a message, may hold half a surrogate pair."""
    return text.encode(errors="backslashreplace").decode()
