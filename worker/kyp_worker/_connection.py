"""The one reading of a Redis URL, for the store and the broker; and Redis's errors in words."""

from typing import Any

import redis
from redis.connection import parse_url

# Long enough for a slow disk's fsync; short beside a lease.
SOCKET_SECONDS = 5.0

StoreError = redis.RedisError


def pool_arguments(url: str) -> dict[str, Any]:
    """The arguments of a `redis.ConnectionPool`. Raises ValueError if the URL is not one of its."""
    arguments = {
        "connection_class": redis.Connection,
        "socket_timeout": SOCKET_SECONDS,
        "socket_connect_timeout": SOCKET_SECONDS,
        **parse_url(url),  # type: ignore[no-untyped-call]
        "decode_responses": False,
    }
    try:
        redis.ConnectionPool(**arguments).make_connection()  # which does not connect
    except (TypeError, StoreError) as error:
        raise ValueError(f"has a parameter that redis-py does not take: {error}") from None
    return arguments


def explain(error: BaseException) -> str:
    """Why Redis did not serve, for whoever may call the API: it names no address."""
    text = str(error).partition(" script: ")[0]
    if isinstance(error, redis.AuthenticationError):
        return "Redis refuses the user or the password in KYP_REDIS_URL"
    if isinstance(error, redis.BusyLoadingError):
        return "Redis is loading its data"
    if isinstance(error, redis.exceptions.NoPermissionError) or "The user executing" in text:
        return f"a permission in Redis is missing: {text}"
    if isinstance(error, redis.exceptions.OutOfMemoryError):
        return "Redis is at its maxmemory"
    if "MISCONF" in text:
        return f"Redis cannot write to its disk, which may be full: {text}"
    if isinstance(error, redis.ResponseError):
        return f"Redis refuses: {text}"
    if "SSL" in text:
        return "the TLS connection to Redis fails; see to its certificate and to KYP_REDIS_URL"
    if "Permission denied" in text:
        return "the permission to open Redis's socket is missing"
    if "max number of clients" in text:
        return "Redis is at its maxclients"
    return "Redis does not answer: it may be restarting or out of reach, or its disk may be full"
