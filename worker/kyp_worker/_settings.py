"""The worker's settings. Each is also read from a variable: `redis_url` from KYP_REDIS_URL."""

from pydantic import Field, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from ._bounds import GRACE_SECONDS
from ._connection import pool_arguments
from ._store import LEASE_SECONDS

# A lease must outlast a few heartbeats, which come every second.
SHORTEST_LEASE = 3.0


class StoreSettings(BaseSettings):
    """What the API and the workers both need to know."""

    model_config = SettingsConfigDict(
        env_prefix="KYP_", env_ignore_empty=True, hide_input_in_errors=True, allow_inf_nan=False
    )

    redis_url: str = Field(repr=False)
    lease_seconds: float = Field(default=LEASE_SECONDS, ge=SHORTEST_LEASE)
    max_job_seconds: float | None = Field(default=None, gt=0)

    @field_validator("redis_url")
    @classmethod
    def _is_redis_url(cls, url: str) -> str:
        pool_arguments(url)
        return url


class WorkerSettings(StoreSettings):
    """`threads` fixes the number of BLAS threads; by default the workers share the cores."""

    threads: int | None = Field(default=None, ge=1)
    grace_seconds: float = Field(default=GRACE_SECONDS, gt=0)
