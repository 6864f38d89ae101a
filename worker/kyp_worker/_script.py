"""Runs the store's Lua script, and carries files to it."""

import contextlib
import json
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import IO, Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from ._connection import StoreError, pool_arguments
from ._record import Record
from ._sizes import CHUNK_BYTES

# Chunks whose job was never created, because their sender died, vanish after this long.
STAGING_SECONDS = 600
INCOMPLETE = "a part of the file was lost while it was being stored"
# Jobs that one call works on, which bounds the time for which it keeps Redis from other work.
BATCH = 500
# What a record takes in Redis, with its entries in the indexes.
RECORD_BYTES = 3000
# Each uses what those before it define.
PARTS = ("common", "turns", "room", "jobs", "attempts", "upkeep")


@dataclass
class Luggage:
    """The files of one operation. All but the last chunk of each are staged in Redis before it."""

    even_if_full: bool
    last_chunks: list[bytes] = field(default_factory=list)
    staged: list[str] = field(default_factory=list)


class Script:
    """A connection to Redis, and the script's operations. Safe to share between threads."""

    def __init__(self, url: str) -> None:
        once = Retry(NoBackoff(), 1)  # To replace a connection from before a restart.
        pool = redis.ConnectionPool(**pool_arguments(url), retry=once)
        self.redis: Any = redis.Redis.from_pool(pool)
        folder = files(__package__) / "lua"
        source = "".join((folder / f"{part}.lua").read_text() for part in PARTS)
        self._script = self.redis.register_script(source)

    def __call__(self, operation: str, chunks: Sequence[bytes] = (), /, **arguments: Any) -> Any:
        encoded = json.dumps(given(**arguments, batch=BATCH, record_bytes=RECORD_BYTES))
        return self._script(args=[operation, encoded, *chunks])

    @contextlib.contextmanager
    def luggage(self, *, even_if_full: bool) -> Iterator[Luggage]:
        """Whatever is staged within the block, and is not made part of a job, is removed."""
        luggage = Luggage(even_if_full)
        try:
            yield luggage
        finally:
            if luggage.staged:
                with contextlib.suppress(StoreError):
                    self.redis.unlink(*luggage.staged)

    def pack(self, file: IO[bytes], luggage: Luggage) -> dict[str, Any]:
        """Add the file to the luggage. Returns what the script knows it by."""
        file.seek(0)
        staged, index, chunk = f"kyp:staged:{uuid.uuid4().hex}", 0, file.read(CHUNK_BYTES)
        while following := file.read(CHUNK_BYTES):
            if not index:
                luggage.staged.append(staged)
            how = {"seconds": STAGING_SECONDS, "even_if_full": luggage.even_if_full}
            self("stage", [chunk], staged=staged, index=index, **how)
            index, chunk = index + 1, following
        luggage.last_chunks.append(chunk)
        return given(staged=staged if index else None, chunks=index, last=len(luggage.last_chunks))


def given(**values: Any) -> dict[str, Any]:
    """Drops None, since JSON's null would be true in Lua."""
    return {name: value for name, value in values.items() if value is not None}


def record_of(pairs: list[bytes]) -> Record:
    """The record in a reply of the script."""
    return Record.parse(dict(zip(pairs[::2], pairs[1::2], strict=True)))
