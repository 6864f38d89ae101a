"""``kyp jobs``: the operator's way to every key's jobs, through Redis and not the API."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ._errors import BadInput
from ._files import Command
from ._report import printable
from ._serve import data_home, settings_of
from ._table import Column, Table

if TYPE_CHECKING:
    from kyp_worker import JobStore, Record

STATES = ("queued", "running", "finished", "failed", "cancelled")
# Of the digest by which the store knows a key.
OWNER_DIGITS, FEWEST_DIGITS = 12, 6


@click.group()
def jobs() -> None:
    """List, cancel and delete the jobs of any key, even one that is retired.

    A key's owner is the start of its SHA-256: printf %s "$KEY" | sha256sum
    """


def _choosing(command: Command) -> Command:
    flags = (
        click.argument("ids", nargs=-1),
        click.option("--owner", help="Only this key's, as the list shows it."),
        click.option("--tag", help="Only those of sweeps with this tag."),
        click.option("--state", "states", type=click.Choice(STATES), multiple=True),
        click.option("--redis-url", envvar="KYP_REDIS_URL", help="The service's Redis."),
        click.option(
            "--data-dir",
            type=click.Path(file_okay=False, path_type=Path),
            envvar="KYP_DATA_DIR",
            help="Or that of a running service's embedded store.  [default: as for serve]",
        ),
    )
    for flag in reversed(flags):
        command = flag(command)
    return command


_every = click.option("--all", "every", is_flag=True, help="Needed if nothing else chooses jobs.")


@jobs.command("list")
@_choosing
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
def list_jobs(redis_url: str | None, data_dir: Path | None, as_csv: bool, **choice: Any) -> None:
    """List the jobs IDS, or all that the flags allow: by owner, and newest first."""
    widths = {"id": 32, "owner": OWNER_DIGITS, "state": 9, "created": 20, "kind": 10, "tag": 24}
    columns = [*(Column(*each) for each in widths.items()), Column("name", 0)]
    table = Table(columns, as_csv=as_csv)
    with _opened(redis_url, data_dir) as store:
        for job in _chosen(store, **choice):
            created = datetime.fromtimestamp(job.created, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
            table.add(
                job.id, job.owner[:OWNER_DIGITS], job.state, created, job.kind, job.tag, job.name
            )
    table.begin()


@jobs.command()
@_choosing
@_every
def cancel(**arguments: Any) -> None:
    """Cancel the jobs IDS, or all that the flags allow."""
    click.echo(f"Cancelled {_stop(delete=False, **arguments)}.")


@jobs.command()
@_choosing
@_every
def delete(**arguments: Any) -> None:
    """Remove the jobs IDS, or all that the flags allow, with their results."""
    click.echo(f"Deleted {_stop(delete=True, **arguments)}.")


def _stop(
    redis_url: str | None, data_dir: Path | None, every: bool, delete: bool, **choice: Any
) -> str:
    if not (every or any(choice.values())):
        raise click.UsageError("say which jobs: by id, --owner, --tag or --state, or with --all")
    with _opened(redis_url, data_dir) as store:
        found = [job for job in _chosen(store, **choice) if delete or not job.ended]
        # A whole sweep is stopped as one, so that its sender stops too.
        is_whole = not (choice["ids"] or choice["states"])
        for owner, tag in {(job.owner, job.tag) for job in found if job.tag and is_whole}:
            store.catalogue.stop(owner, tag, delete=delete)
        for job in found:
            if not (job.tag and is_whole):
                (store.delete if delete else store.cancel)(job.id)
    return "1 job" if len(found) == 1 else f"{len(found)} jobs"


@contextlib.contextmanager
def _opened(redis_url: str | None, data_dir: Path | None) -> Iterator["JobStore"]:
    import kyp_worker

    with contextlib.ExitStack() as stack:
        try:
            if not redis_url:
                redis_url = stack.enter_context(
                    kyp_worker.reach_embedded_store(data_dir or data_home())
                )
            url = settings_of(kyp_worker.StoreSettings, redis_url=redis_url).redis_url
            yield stack.enter_context(contextlib.closing(kyp_worker.JobStore(url)))
        except kyp_worker.StoreError as error:
            raise click.ClickException(
                printable(f"{kyp_worker.explain(error)} ({error})")
            ) from None
        except (kyp_worker.StartError, kyp_worker.NewerFormatError) as error:
            raise click.ClickException(printable(str(error))) from None


def _chosen(
    store: "JobStore", ids: Sequence[str], owner: str | None, tag: str | None, states: Sequence[str]
) -> Iterator["Record"]:
    if owner is not None and len(owner) < FEWEST_DIGITS:
        raise BadInput(f"--owner needs at least {FEWEST_DIGITS} characters")
    owners = [each for each in store.catalogue.owners() if each.startswith(owner or "")]
    found = (job for each in owners for job in store.catalogue.every_job(each, tag))
    for job in [_one(store, job_id) for job_id in dict.fromkeys(ids)] or found:
        if job.owner in owners and tag in (None, job.tag or "") and job.state in (states or STATES):
            yield job


def _one(store: "JobStore", job_id: str) -> "Record":
    from kyp_schema.jobs import ID_PATTERN

    if (job := store.get(job_id) if re.fullmatch(ID_PATTERN, job_id) else None) is None:
        raise BadInput(f"there is no job {job_id!r}")
    return job
