"""The ``kyp`` command.

A command imports what it needs when it runs: a local solve loads nothing of the web or the queue.
"""

from ._main import main

__all__ = ["main"]
