"""Turn the library's exceptions into a sentence and an exit code."""

import contextlib
from collections.abc import Iterator

import click

from ._report import printable


class BadInput(click.ClickException):
    """A file or an option is at fault."""

    exit_code = 2


@contextlib.contextmanager
def explained(source: object = None) -> Iterator[None]:
    """Report a `ProblemError` as bad input in `source`, and a lack of memory as a failure."""
    from kyp_solver import ProblemError

    try:
        yield
    except ProblemError as error:
        in_file = source is not None and not error.place.startswith("options")
        raise BadInput(printable(f"{source}: {error}" if in_file else str(error))) from None
    except MemoryError:
        raise click.ClickException("this machine ran out of memory") from None
