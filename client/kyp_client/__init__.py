"""A client of the kypsolve service, which takes and returns the solver's own types."""

from kyp_schema.jobs import Job, Validation

from ._clients import AsyncClient, Client
from ._errors import (
    AuthenticationError,
    ClientError,
    InvalidInputError,
    JobFailedError,
    JobNotFoundError,
    NoResultError,
    ResponseError,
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
    "UnavailableError",
    "Validation",
    "WaitTimeoutError",
]
