"""The routes that look at, stop and remove the jobs that share a tag."""

import logging
from typing import Annotated

from fastapi import APIRouter, Path, Query

from kyp_schema.jobs import LONGEST_TAG, TAG_PATTERN, Sweep, SweepList

from ._access import Owner
from ._backend import Backend, Parts
from ._errors import ApiError
from ._openapi import errors
from ._parameters import PageParameters, Parameters
from ._views import page_of, sweep_view

Tag = Annotated[str, Path(pattern=TAG_PATTERN, max_length=LONGEST_TAG)]
NoQuery = Annotated[Parameters, Query()]

log = logging.getLogger("kyp.api")
router = APIRouter(prefix="/v1/sweeps", tags=["sweeps"], responses=errors(401, 403, 404, 422, 503))


@router.get("")
def list_sweeps(owner: Owner, parts: Parts, query: Annotated[PageParameters, Query()]) -> SweepList:
    """List the caller's sweeps, newest first."""
    page, cursor = page_of(
        parts.store.catalogue.sweeps(owner, query.limit + 1, query.before), query
    )
    return SweepList(sweeps=[sweep_view(each) for each in page], next=cursor)


@router.get("/{tag}")
def get_sweep(tag: Tag, owner: Owner, parts: Parts, _: NoQuery) -> Sweep:
    """Return how many of the sweep's jobs are in each state."""
    return _found(parts, owner, tag)


@router.post("/{tag}/cancel")
def cancel_sweep(tag: Tag, owner: Owner, parts: Parts, _: NoQuery) -> Sweep:
    """Cancel each of its jobs, and refuse those that its sender has yet to send."""
    parts.store.catalogue.stop(owner, tag, delete=False)
    log.info("sweep %r: asked to cancel", tag)
    return _found(parts, owner, tag)


@router.delete("/{tag}", status_code=204)
def delete_sweep(tag: Tag, owner: Owner, parts: Parts, _: NoQuery) -> None:
    """Remove its jobs and their results, and refuse those that its sender has yet to send."""
    try:
        _found(parts, owner, tag)
    finally:
        parts.store.catalogue.stop(owner, tag, delete=True)
    log.info("sweep %r: deleted", tag)


def _found(parts: Backend, owner: str, tag: str) -> Sweep:
    if (sweep := parts.store.catalogue.sweep(owner, tag)) is None:
        raise ApiError(
            404, "there is no such sweep; its jobs may have been deleted, or have expired", "tag"
        )
    return sweep_view(sweep)
