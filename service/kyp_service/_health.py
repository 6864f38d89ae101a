"""The routes for probes and monitoring. They need no key, and tell nothing of any one job."""

from fastapi import APIRouter, Depends, Request
from fastapi.responses import PlainTextResponse

from kyp_schema.jobs import Health, Readiness

from ._access import refuse_foreign_pages
from ._backend import Parts
from ._diagnosis import diagnose
from ._errors import RETRY_SOON, ApiError
from ._metrics import MEDIA_TYPE
from ._openapi import errors

router = APIRouter(tags=["operations"])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def health() -> Health:
    """Say that the API is alive."""
    return Health()


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses=errors(503))
def readiness(parts: Parts) -> Readiness:
    """Say whether a job could be stored and solved now, and what is amiss."""
    found = diagnose(parts.store, parts.settings)
    if found.faults:
        raise ApiError(503, ". Also, ".join([*found.faults, *found.warnings]), headers=RETRY_SOON)
    return Readiness(workers=found.workers, warnings=found.warnings)


@router.get(
    "/metrics",
    response_class=PlainTextResponse,
    responses=errors(403),
    dependencies=[Depends(refuse_foreign_pages)],
)
def metrics(request: Request, parts: Parts) -> PlainTextResponse:
    """Report to Prometheus."""
    report = request.app.state.metrics.report(parts.store)
    return PlainTextResponse(report, media_type=MEDIA_TYPE)
