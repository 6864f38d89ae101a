"""The .mat files that mat-io reads for us: versions 4 and 7.3, and those with MATLAB's models.

It and HDF5 trust the sizes and pointers in a file, so a damaged one can make them crash, spin or
allocate without bound. So they run in a process of their own, with a cap on its memory and time.
"""

import io
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from kyp_solver import ProblemError

from ._limits import NO_LIMITS, Budget, LimitError, Limits
from ._words import shown

Version = Literal["4", "5", "7.3"]

# The reader may take this many seconds of processor time, and one more for so many bytes.
SECONDS, BYTES_A_SECOND = 6, 2_000_000
# And this many times as long by the clock, since the machine may be busy.
PATIENCE = 10
# It may take this much memory, and this many times the bytes that the file stands for.
MEMORY, COPIES = 2**28, 8

DAMAGED = "the .mat file is damaged or cut short"
_COPY = "file.mat"


def read_with_library(
    data: bytes, version: Version, budget: Budget, names: Collection[str] | None = None
) -> dict[str, Any]:
    """The file's variables, or those that `names` lists."""
    size = max(len(data), budget.spent)
    seconds = None if budget.limits == NO_LIMITS else SECONDS + size // BYTES_A_SECOND
    # HDF5 would otherwise load a plug-in for any filter that a file names.
    environment = {"HDF5_PLUGIN_PRELOAD": "::", "OPENBLAS_NUM_THREADS": "1"}
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    with tempfile.TemporaryDirectory() as folder:
        if version != "7.3":  # Here, so that a full disk is not taken for damage.
            Path(folder, _COPY).write_bytes(data)
        request = data, version, names and list(names), budget.limits, size, seconds, folder
        try:
            child = subprocess.run(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                input=pickle.dumps(request),
                capture_output=True,
                env=os.environ | environment,
                timeout=seconds and PATIENCE * seconds,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise ProblemError("", f"{DAMAGED}: its reader did not end in time") from None
    if child.returncode > 0:  # our own fault, such as a missing library
        raise RuntimeError(child.stderr.decode(errors="replace"))
    if child.returncode:
        raise ProblemError("", f"{DAMAGED}: its reader crashed, or ran out of time")
    outcome = pickle.loads(child.stdout)
    if isinstance(outcome, tuple):
        place, cause, limit = outcome
        raise LimitError(place, cause, limit) if limit else ProblemError(place, cause)
    tree: dict[str, Any] = outcome
    return tree


def serve() -> None:
    """The child's side."""
    from ._objects import as_tree

    data, version, names, limits, size, seconds, folder = pickle.load(sys.stdin.buffer)
    warnings.simplefilter("ignore")
    outcome: Any
    try:
        variables, budget = (
            _load(data, version, names, limits, size, seconds, folder),
            Budget(limits),
        )
        outcome = {
            name: as_tree(value, shown(name), budget)
            for name, value in variables.items()
            if not name.startswith("__")
        }
    except ProblemError as error:
        outcome = error.place, error.cause, getattr(error, "limit", "")
    except Exception as error:  # between them, the libraries raise a dozen unrelated types
        cause = error.__cause__ or error
        faults = {
            MemoryError: "it claims more memory than its data fill",
            RecursionError: "it is nested too deeply",
        }
        fault = next((words for kind, words in faults.items() if isinstance(cause, kind)), "")
        outcome = "", f"{DAMAGED}: {fault}" if fault else f"{DAMAGED}, or is not MATLAB's", ""
    with suppress(OSError):  # The parent would do this, but may have been killed meanwhile.
        Path(folder, _COPY).unlink(missing_ok=True)
        os.rmdir(folder)
    pickle.dump(outcome, sys.stdout.buffer)


def _load(
    data: bytes,
    version: Version,
    names: list[str] | None,
    limits: Limits,
    size: int,
    seconds: int | None,
    folder: str,
) -> dict[str, Any]:
    import matio
    from matio.v7 import loadmat7

    from ._hdf5 import checked_size

    if seconds is not None:
        _cap("RLIMIT_CPU", round(sum(os.times()[:2])) + seconds)
    start = _address_space()

    def cap_memory(size: int) -> None:
        if seconds is not None and start:
            _cap("RLIMIT_AS", start + MEMORY + COPIES * size, soft_only=True)

    cap_memory(size)
    if version != "7.3":
        path = Path(folder, _COPY)
        return dict(matio.load_from_mat(path, variable_names=names, raw_data=True))
    cap_memory(size + checked_size(data, limits))
    "".encode("utf-16")  # loads the codec, while files can still be opened
    # Whatever the check above has missed, no other file can now be read.
    _cap("RLIMIT_NOFILE", 0)
    return dict(loadmat7(io.BytesIO(data), "<", names, True, False))


def _address_space() -> int:
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    return 0


def _cap(name: str, value: int, soft_only: bool = False) -> None:
    """Lower one of the process's limits, where the system has it."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        kind = getattr(resource, name)
        resource.setrlimit(kind, (value, resource.getrlimit(kind)[1] if soft_only else value))
