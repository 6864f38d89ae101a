"""The client's exceptions."""

import httpx
from pydantic import ValidationError

from kyp_schema.jobs import ErrorReport, Job
from kyp_solver import ProblemError


class ClientError(Exception):
    """The base of every error that the client raises about the service or a job.

    Attributes
    ----------
    index
        In a sweep, the place of the task that it is about; else None.
    """

    index: int | None = None


class UnavailableError(ClientError):
    """The service could not be reached, or stayed busy, for as long as the client kept trying."""


class ResponseError(ClientError):
    """The service refused a request.

    Attributes
    ----------
    status
        The HTTP status.
    detail
        The service's sentence.
    field
        The place in the document, the parameter or the header; None if there is none.
    """

    def __init__(self, status: int, detail: str, field: str | None = None) -> None:
        Exception.__init__(self, status, detail, field)
        self.status = status
        self.detail = detail
        self.field = field

    def __str__(self) -> str:
        return self.detail


class InvalidInputError(ResponseError, ProblemError):
    """The task or an option is wrong, or beyond a limit. A `ProblemError`, as in a local solve."""

    def __init__(self, status: int, detail: str, field: str | None = None) -> None:
        super().__init__(status, detail, field)
        self.place = field or ""
        self.cause = detail.removeprefix(f"{field}: ")


class AuthenticationError(ResponseError):
    """The service wants a key, or does not accept this caller."""


class JobNotFoundError(ResponseError):
    """The job, or the sweep, never existed, was deleted, has expired, or belongs to another key."""


class NoResultError(ResponseError):
    """The job has no result, or none yet."""


class SweepCancelledError(ResponseError):
    """The sweep was cancelled or deleted by another caller, before all its tasks were sent."""


class JobError(ClientError):
    """An error about a job, whose last known state is `job`."""

    def __init__(self, message: str, job: Job) -> None:
        super().__init__(message, job)
        self.job = job

    def __str__(self) -> str:
        return self.args[0]


class JobFailedError(JobError):
    """The job ended without a result: it failed, or was cancelled before it had an iterate."""


class WaitTimeoutError(JobError, TimeoutError):
    """The job had not ended in the time given. It goes on."""

    def __init__(self, message: str, job: Job) -> None:
        TimeoutError.__init__(self, message)
        self.args = (message, job)
        self.job = job


_BY_STATUS: dict[int, type[ResponseError]] = {
    **dict.fromkeys((400, 413, 415, 422), InvalidInputError),
    **dict.fromkeys((401, 403), AuthenticationError),
    404: JobNotFoundError,
    409: NoResultError,
    410: SweepCancelledError,
}


def error_of(response: httpx.Response) -> ResponseError:
    """The exception for an unsuccessful response, which may be a proxy's or another server's."""
    status = response.status_code
    try:
        report = ErrorReport.model_validate_json(response.content)
    except ValidationError:
        detail = f"{response.url.netloc.decode()} answered {status} {response.reason_phrase}"
        return ResponseError(status, detail)
    return refusal(report.model_copy(update={"status": status}))


def refusal(report: ErrorReport) -> ResponseError:
    """The exception for what the service reports."""
    return _BY_STATUS.get(report.status, ResponseError)(report.status, report.detail, report.field)


def failure_of(job: Job) -> JobFailedError:
    """The exception for a job that ended without a result."""
    cause = f"failed: {job.error}" if job.error else "was cancelled before it had a result"
    return JobFailedError(f"job {job.id} {cause}", job)
