"""A sweep's progress bar, on the standard error."""

import sys
from typing import Any

REFRESHES_PER_SECOND = 4


class Bar:
    """Counts the tasks that have ended. Unless `shown` says, it is shown on a terminal."""

    def __init__(self, tag: str, total: int | None, shown: bool | None) -> None:
        self._label = "".join(each if each.isprintable() else "?" for each in tag)
        self._total = total
        self._is_shown = bool(sys.stderr and sys.stderr.isatty()) if shown is None else shown
        self._display: Any = None
        self._failed = 0

    def start(self) -> None:
        """Begin to draw."""
        if not self._is_shown:
            return
        from rich import progress
        from rich.console import Console

        self._display = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TextColumn("{task.fields[failures]}"),
            progress.TimeRemainingColumn(elapsed_when_finished=True)
            if self._total
            else progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            refresh_per_second=REFRESHES_PER_SECOND,
            # What the caller prints goes above the bar, but must not leave a pipe or a file for it.
            redirect_stdout=bool(sys.stdout and sys.stdout.isatty()),
        )
        self._task = self._display.add_task(self._label, total=self._total, failures="")
        self._display.start()

    def advance(self, *, failed: bool) -> None:
        """Count one task."""
        self._failed += failed
        if self._display:
            failures = f"{self._failed} failed" if self._failed else ""
            self._display.update(self._task, advance=1, failures=failures)

    def stop(self) -> None:
        """Leave the bar as it stands."""
        if self._display:
            self._display.stop()
            self._display = None
