"""What is wrong with the service, in the same words for the log, /readyz and a refusal."""

import logging
import time
from dataclasses import dataclass

from kyp_worker import CHUNK_BYTES, FULL, JobStore, StoreError, explain, scratch_file

from ._settings import Settings

WATCH_SECONDS = 5.0
NO_WORKER = "no worker is running; jobs are accepted, and wait"

log = logging.getLogger("kyp.api")


@dataclass(frozen=True)
class Diagnosis:
    """`faults` keep jobs from being done. `warnings` put them at risk, or hold some up."""

    workers: int
    faults: list[str]
    warnings: list[str]


def diagnose(store: JobStore, settings: Settings) -> Diagnosis:
    """Try the store and the temporary directory."""
    faults = [fault] if (fault := scratch_fault()) else []
    try:
        found = store.condition(settings.max_store_bytes, settings.free_disk())
    except StoreError as error:
        return Diagnosis(0, [*faults, store_fault(error, settings)], [])
    warnings = found.warnings
    if found.troubles:
        (warnings if found.workers else faults).append(
            f"a worker cannot take jobs: {found.troubles}"
        )
    elif not found.workers:
        faults.append(NO_WORKER)
    return Diagnosis(found.workers, faults, warnings)


def store_fault(error: StoreError, settings: Settings) -> str:
    """Redis exits when it cannot write, so only a look at an embedded store's disk tells why."""
    free = settings.free_disk()
    if free is not None and free <= 0:
        return f"{FULL['disk']}; make room in the data directory (KYP_DATA_DIR)"
    return f"the job store is not available: {explain(error)}"


def scratch_fault(error: OSError | None = None) -> str | None:
    """Why a large file cannot be kept on disk for a while, if `error` or a trial says so."""
    if error is None:
        try:
            with scratch_file() as file:
                file.write(bytes(CHUNK_BYTES + 1))
            return None
        except OSError as failure:
            error = failure
    # tempfile lists the directories that it tried, which are not for every caller to see.
    cause = str(error.strerror).partition(" found in ")[0]
    return f"the API's temporary disk (TMPDIR) is full, or cannot be written to: {cause}"


class Watch:
    """Called often, it logs each fault and warning once when it appears."""

    def __init__(self, store: JobStore, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._known: set[str] = set()
        self._next_look = 0.0

    def __call__(self) -> None:
        if time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + WATCH_SECONDS
        found = diagnose(self._store, self._settings)
        present = {*found.faults, *found.warnings} - {NO_WORKER}  # which is so at every start
        for each in sorted(present - self._known):
            log.warning("%s", each)
        self._known = present
