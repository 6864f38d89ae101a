"""The routes for probes and monitoring. They need no key, and tell nothing of any one job."""

from fastapi import APIRouter, Depends, Request
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from kyp_schema.jobs import Health, Readiness

from ._access import refuse_foreign_pages
from ._backend import Parts
from ._errors import RETRY_SOON, ApiError
from ._openapi import errors

router = APIRouter(tags=["operations"])


@router.get("/healthz")
async def health() -> Health:
    """Say that the API is alive."""
    return Health()


@router.get("/readyz", responses=errors(503))
def readiness(parts: Parts) -> Readiness:
    """Say whether Redis and at least one worker are there."""
    if not (workers := parts.store.workers()):
        raise ApiError(503, "no worker is running; jobs are accepted, and wait", headers=RETRY_SOON)
    return Readiness(workers=len(workers))


@router.get(
    "/metrics",
    response_class=PlainTextResponse,
    responses=errors(403),
    dependencies=[Depends(refuse_foreign_pages)],
)
def metrics(request: Request, parts: Parts) -> PlainTextResponse:
    """Report to Prometheus."""
    report = request.app.state.metrics.report(parts.store)
    return PlainTextResponse(report, media_type=CONTENT_TYPE_PLAIN_0_0_4)
