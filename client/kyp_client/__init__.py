"""A client of the kypsolve service, which takes and returns the solver's own types."""

from kyp_schema.jobs import Job, Sweep, Validation

from ._clients import AsyncClient, Client
from ._errors import (
    AuthenticationError,
    ClientError,
    InvalidInputError,
    JobFailedError,
    JobNotFoundError,
    NoResultError,
    ResponseError,
    SweepCancelledError,
    UnavailableError,
    WaitTimeoutError,
)

__all__ = [
    "AsyncClient",
    "AuthenticationError",
    "Client",
    "ClientError",
    "InvalidInputError",
    "Job",
    "JobFailedError",
    "JobNotFoundError",
    "NoResultError",
    "ResponseError",
    "Sweep",
    "SweepCancelledError",
    "UnavailableError",
    "Validation",
    "WaitTimeoutError",
]
