"""What the store says of itself, in words for an operator."""

import contextlib
import json
from dataclasses import dataclass

import redis

from ._script import Script

# With fewer bytes free than this, hardly any job is accepted.
FULL_BYTES = 2**16
FULL = {
    "memory": "the job store is full: Redis is near its maxmemory, or has half its host's memory",
    "bytes": "the job store is full (KYP_MAX_STORE_BYTES)",
    "disk": "the job store's disk is full",
}
AT_RISK = "so a crash could lose accepted jobs"


@dataclass(frozen=True)
class Condition:
    """The state of a store that answers, and can be written to.

    Attributes
    ----------
    troubles
        Why workers that are running cannot take jobs; empty if there are none.
    warnings
        What puts jobs at risk, or keeps new ones out.
    """

    workers: int
    troubles: str
    warnings: list[str]


def examine(script: Script, max_bytes: int | None, free_disk: int | None) -> Condition:
    """See `JobStore.condition`."""
    found = json.loads(script("condition", max_bytes=max_bytes, free_disk=free_disk))
    fsync, warnings = None, []
    with contextlib.suppress(redis.ResponseError):  # A hosted Redis may forbid it.
        fsync = script.redis.config_get("appendfsync").get("appendfsync")
    if found.get("free", FULL_BYTES) < FULL_BYTES:
        warnings.append(f"{FULL[found['limit']]}; jobs are refused until some end or are deleted")
    if "policy" not in found:
        warnings.append(
            "the permission for Redis's INFO is missing, so its settings are not checked and its "
            "free memory is not known; set KYP_MAX_STORE_BYTES"
        )
    elif (policy := found["policy"]) != "noeviction":
        warnings.append(f"Redis has maxmemory-policy {policy}, and may drop jobs; set noeviction")
    if found.get("appendonly") == "0":
        warnings.append(f"Redis has appendonly no, {AT_RISK}; set yes")
    elif fsync not in (None, "always"):
        warnings.append(f"Redis has appendfsync {fsync}, {AT_RISK}; set always")
    if not found["publishes"]:
        warnings.append("the permission for Redis's channel kyp:changes is missing, so waits poll")
    return Condition(found["workers"], found["troubles"], warnings)
