"""A solve on a service, shown as a local one is."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from ._errors import BadInput
from ._progress import iteration_table
from ._report import printable

if TYPE_CHECKING:
    from kyp_client import Client
    from kyp_solver import Result, Task

# A mistyped URL or key is reported at once. Later the client waits out a restart of the service.
FIRST_CONTACT_SECONDS = 3.0


@contextlib.contextmanager
def connected(url: str, api_key: str | None) -> Iterator["Client"]:
    """Yield a client of a service that has answered, and explain what goes wrong."""
    from kyp_client import Client, ClientError, InvalidInputError

    try:
        first_contact = Client(url, api_key=api_key, retry_for=FIRST_CONTACT_SECONDS)
    except ClientError as error:
        raise BadInput(str(error)) from None
    try:
        with first_contact:
            first_contact.jobs(limit=1)
        with Client(url, api_key=api_key) as client:
            yield client
    except InvalidInputError as error:
        raise BadInput(printable(str(error))) from None
    except ClientError as error:
        raise click.ClickException(printable(str(error))) from None


def solve_remotely(
    task: "Task | bytes", url: str, api_key: str | None, quiet: bool, **settings: Any
) -> "Result":
    """Submit `task` and follow it. Ctrl-C cancels the job and fetches its best iterate."""
    with connected(url, api_key) as client, iteration_table(quiet=quiet) as show:
        job = client.submit(task, **settings)
        try:
            if not quiet:
                click.echo(f"Job {printable(job.id)}", err=True)
            job = client.wait(job.id, callback=None if quiet else show)
        except KeyboardInterrupt:
            client.cancel(job.id)
            job = client.wait(job.id)
        if job.status is None:
            cause = job.error or "it had no iterate yet"
            raise click.ClickException(printable(f"the job ended as {job.state}: {cause}"))
        return client.result(job.id)
