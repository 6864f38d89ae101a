"""What `store.py` kept of each release."""

import zipfile
from functools import cache
from pathlib import Path

from kyp_schema import read_result, read_task

RELEASES = (1, 2)


@cache
def files(release):
    with zipfile.ZipFile(Path(__file__).with_name(f"release-{release}.zip")) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def cases(release):
    return [name.partition("/")[0] for name in files(release) if name.endswith("/task.json")]


@cache
def stored(release, case, format="npz"):
    """The task and its result."""
    task, result = (files(release)[f"{case}/{part}.{format}"] for part in ("task", "result"))
    return read_task(task)[0], read_result(result)
