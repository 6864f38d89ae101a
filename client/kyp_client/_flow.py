"""Conversations with the service, written once and free of I/O.

A flow is a generator. It yields what it needs done, and is sent the outcome or thrown the
exception. `run` does those things by blocking, and `run_async` by awaiting.
"""

import asyncio
import inspect
import random
import time
from collections.abc import Callable, Generator
from concurrent import futures
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import Any, TypeAlias, TypeVar

import httpx

from ._errors import ClientError, UnavailableError, error_of

T = TypeVar("T")

FIRST_PAUSE = 0.1
LONGEST_PAUSE = 3.0
# What a busy or restarting service answers, or a proxy in front of one.
PASSING_STATUSES = frozenset({429, 502, 503, 504})
PASSING_ERRORS = (httpx.TimeoutException, httpx.NetworkError, httpx.RemoteProtocolError)


@dataclass(frozen=True)
class Sleep:
    """Let time pass."""

    seconds: float


@dataclass(frozen=True)
class Compute:
    """Call a function that may take too long for an event loop."""

    function: Callable[[], Any]


@dataclass(frozen=True)
class Settle:
    """Get the value of what a user's callback returned, which may be awaitable."""

    value: object


@dataclass(frozen=True)
class Await:
    """Wait until a future is done, or for at most that many seconds."""

    future: futures.Future[None]
    seconds: float | None = None


Flow: TypeAlias = Generator[httpx.Request | Sleep | Compute | Settle | Await, Any, T]


def run(flow: Flow[T], http: httpx.Client) -> T:
    """Carry out a flow."""
    resume: Callable[[Any], Any] = flow.send
    outcome: Any = None
    while True:
        try:
            step = resume(outcome)
        except StopIteration as end:
            return end.value
        try:
            resume = flow.send
            match step:
                case Sleep(seconds):
                    time.sleep(seconds)
                case Compute(function):
                    outcome = function()
                case Settle(value):
                    outcome = value
                case Await(future, seconds):
                    futures.wait([future], seconds)
                case _:
                    outcome = http.send(step)
        except BaseException as error:
            resume, outcome = flow.throw, error


async def run_async(flow: Flow[T], http: httpx.AsyncClient) -> T:
    """Carry out a flow without blocking the event loop."""
    resume: Callable[[Any], Any] = flow.send
    outcome: Any = None
    while True:
        try:
            step = resume(outcome)
        except StopIteration as end:
            return end.value
        try:
            resume = flow.send
            match step:
                case Sleep(seconds):
                    await asyncio.sleep(seconds)
                case Compute(function):
                    outcome = await asyncio.to_thread(function)
                case Settle(value):
                    outcome = await value if inspect.isawaitable(value) else value
                case Await(future, seconds):
                    if not future.done():
                        await asyncio.wait([asyncio.wrap_future(future)], timeout=seconds)
                case _:
                    outcome = await http.send(step)
        except BaseException as error:
            resume, outcome = flow.throw, error


def exchange(attempt: Callable[[], Flow[httpx.Response]], retry_for: float) -> Flow[httpx.Response]:
    """Make a request that is safe to repeat, until it succeeds or has failed for `retry_for` s."""
    pause, deadline = FIRST_PAUSE, None
    while True:
        asked_pause = 0.0
        try:
            response = yield from attempt()
        except PASSING_ERRORS as error:
            request, cause = error.request, str(error) or type(error).__name__
        except httpx.HTTPError as error:
            raise ClientError(f"the request to {_origin(error.request)} failed: {error}") from error
        else:
            if response.is_success:
                return response
            if response.status_code not in PASSING_STATUSES:
                raise error_of(response)
            request = response.request
            cause, asked_pause = str(error_of(response)), _retry_after(response)
        deadline = deadline or time.monotonic() + retry_for
        remaining = deadline - time.monotonic()
        if remaining <= asked_pause:
            raise UnavailableError(f"the service at {_origin(request)} is not available: {cause}")
        # The jitter keeps clients that failed together from coming back together.
        yield Sleep(min(remaining, asked_pause + pause * random.uniform(0.5, 1)))
        pause = min(2 * pause, LONGEST_PAUSE)


def _origin(request: httpx.Request) -> str:
    return f"{request.url.scheme}://{request.url.netloc.decode()}"


def _retry_after(response: httpx.Response) -> float:
    header = response.headers.get("Retry-After", "")
    try:
        if header.isdecimal():
            return float(header)
        return max(0.0, parsedate_to_datetime(header).timestamp() - time.time())
    except ValueError:
        return 0.0
