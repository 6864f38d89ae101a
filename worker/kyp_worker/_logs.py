"""Keeps a fault that comes again and again from flooding the log."""

import logging
import re
import threading
from collections import Counter

# Lines of one kind that are let through in each period.
BURST, PERIOD_SECONDS = 10, 60.0
# Ids and numbers, by which lines of one kind differ.
_VARYING = re.compile(r"[0-9a-f]*[0-9][0-9a-f]*")
_KIND_CHARACTERS = 100


class Repeats(logging.Filter):
    """Drops the lines of a kind beyond a few a minute. The next one shown says how many.

    The ordinary lines on a job's way, and those for debugging, are all kept.
    """

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.Lock()
        self._period_began = 0.0
        self._seen: Counter[str] = Counter()
        self._dropped: Counter[str] = Counter()

    def filter(self, record: logging.LogRecord) -> bool:
        text = record.getMessage()
        if record.levelno < logging.INFO + text.startswith("job "):
            return True
        kind = _VARYING.sub("", text)[:_KIND_CHARACTERS]
        with self._lock:
            if record.created - self._period_began > PERIOD_SECONDS:
                self._period_began = record.created
                self._seen.clear()
            self._seen[kind] += 1
            if self._seen[kind] > BURST:
                self._dropped[kind] += 1
                return False
            if dropped := self._dropped.pop(kind, 0):
                text += f" ({dropped} earlier lines like this were left out)"
            elif self._seen[kind] == BURST:
                text += " (more lines like this are left out for a while)"
        record.msg, record.args = text, ()
        return True
