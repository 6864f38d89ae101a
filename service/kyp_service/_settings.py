"""The API's settings. Each is also read from a variable: `max_queued` from KYP_MAX_QUEUED."""

import re
from dataclasses import fields
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, field_validator
from pydantic_settings import NoDecode

from kyp_schema import Limits
from kyp_worker import StoreSettings, free_disk

DAY = 24 * 3600
# Keeps the time of expiry a date that can be written.
LONGEST_RETENTION = 36_500 * DAY
_READER = Limits()


def _split(value: object) -> object:
    if not isinstance(value, str):
        return value
    if not (items := value.replace(",", " ").split()):
        raise ValueError("is set, but lists nothing")
    return items


CommaSeparated = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]


class Settings(StoreSettings):
    """Where to listen, who may call, and the limits; docs/operations.md describes each."""

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    root_path: str = ""
    # Where `kyp serve` keeps its embedded store, whose disk is then watched.
    embedded_dir: Path | None = None
    api_keys: CommaSeparated = Field(default=(), repr=False)
    allow_no_keys: bool = False
    allowed_hosts: CommaSeparated = ()
    retention_seconds: float = Field(default=7 * DAY, gt=0, le=LONGEST_RETENTION)

    max_body_bytes: PositiveInt = 2**30
    max_memory_bytes: PositiveInt = 16 * 2**30
    max_queued: PositiveInt = 10_000
    max_store_bytes: PositiveInt | None = None
    max_connections: PositiveInt = 1000
    max_silence_seconds: PositiveFloat = 10
    max_read_seconds: PositiveFloat = 300
    max_unpacked_bytes: PositiveInt = _READER.unpacked_bytes
    max_json_bytes: PositiveInt = _READER.json_bytes
    max_dimension: PositiveInt = _READER.dimension
    max_variables: PositiveInt = _READER.variables
    max_constraints: PositiveInt = _READER.constraints
    max_nesting: PositiveInt = _READER.nesting

    @field_validator("api_keys")
    @classmethod
    def _fit_a_header(cls, keys: tuple[str, ...]) -> tuple[str, ...]:
        if not all(key.isascii() and key.isprintable() for key in keys):
            raise ValueError("each key must be printable ASCII")
        return keys

    @field_validator("allowed_hosts")
    @classmethod
    def _lower(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name.lower() for name in names)

    @field_validator("root_path")
    @classmethod
    def _is_a_prefix(cls, path: str) -> str:
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*/?", path, re.ASCII):
            raise ValueError("must be a path such as /kyp, of letters, digits and -._~")
        return path.rstrip("/")

    def free_disk(self) -> int | None:
        """The bytes that an embedded store may still write; None for any other."""
        return free_disk(self.embedded_dir) if self.embedded_dir else None

    def limits(self) -> Limits:
        """The limits that the file readers enforce."""
        return Limits(**{each.name: getattr(self, f"max_{each.name}") for each in fields(Limits)})
