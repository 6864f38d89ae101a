"""A sweep under way: a bounded window of tasks that moves along the caller's iterable."""

import math
import time
import uuid
from collections.abc import Iterable, Sized
from typing import Any

from kyp_schema import read_result
from kyp_schema.jobs import LARGEST_BATCH, EndedJobs, Job, JobIds
from kyp_solver import Options, Result

from ._bar import Bar
from ._errors import (
    ClientError,
    JobNotFoundError,
    SweepCancelledError,
    UnavailableError,
    failure_of,
)
from ._feed import BATCH_TASKS, Feed, Sent, Tasks
from ._flow import Compute, Flow
from ._line import Line, posted, query_of, sweep_path
from ._operations import Operations

Outcome = Result | ClientError


class Sweeping:
    """Solve many tasks on the service, each as a job.

    Tasks are taken from the iterable only as earlier ones are yielded, so it may be of any length.
    If the loop over the results is left early, as by Ctrl-C or an error, the sweep is cancelled.

    Parameters
    ----------
    tasks, options, **overrides
        Each task and the options are as for `submit`. `AsyncClient` also takes an asynchronous
        iterable.
    tag
        The name by which the sweep is listed, cancelled and deleted. By default, a new one.
    names
        A label for each task's job.
    return_exceptions
        Whether a task that is refused or fails gives its `ClientError` in its place. Otherwise
        that is raised. Its `index` is the task's.
    with_index
        Whether to yield pairs of the task's index and its result.
    delete
        Whether to remove each job from the service once its result has been yielded.
    progress
        Whether to show a bar on the standard error. By default, if that is a terminal.
    window
        The most tasks that are taken and not yet yielded.

    Raises
    ------
    SweepCancelledError
        If someone cancels or deletes the sweep before all its tasks are sent.
    UnavailableError
        If the service stays away, or full, for longer than the client's `retry_for`.
    """

    def __init__(
        self,
        tasks: Tasks,
        options: Options | None = None,
        *,
        tag: str | None = None,
        names: Iterable[str] = (),
        return_exceptions: bool = False,
        with_index: bool = False,
        delete: bool = False,
        progress: bool | None = None,
        window: int = 512,
        **overrides: Any,
    ) -> None:
        if window < 1:
            raise ValueError("window must be at least 1")
        if isinstance(tasks, bytes | str | dict):
            raise TypeError(f"tasks must be an iterable of tasks, not {type(tasks).__name__}")
        self._tag = (
            f"{time.strftime('%Y-%m-%d-%H%M%S')}-{uuid.uuid4().hex[:6]}" if tag is None else tag
        )
        query = query_of(options, overrides) | {"tag": self._tag}
        self._source = tasks, names, query
        self._return_exceptions, self._with_index = return_exceptions, with_index
        self._deletes, self._window = delete, window
        self._bar = Bar(self._tag, len(tasks) if isinstance(tasks, Sized) else None, progress)
        # By the job's id, the indices of the tasks that are out; by index, those that are back.
        self._out: dict[str, int] = {}
        self._back: dict[int, tuple[Job, bytes | None] | ClientError] = {}
        self._yielded = 0
        self._to_delete: list[str] = []
        self._stopped: SweepCancelledError | None = None
        self._is_closed = False

    def begin(self, line: Line, *, in_order: bool) -> None:
        """Make ready for `advance`."""
        self._line, self._in_order = line, in_order
        self._feed = Feed(line, *self._source)
        self._bar.start()

    def advance(self) -> Flow[list[Any]]:
        """The next thing to yield, as a list of one; an empty list at the end."""
        while True:
            is_refused = yield from self._send()
            if (index := self._due()) is not None:
                outcome = yield from self._deliver(index)
                return [(index, outcome) if self._with_index else outcome]
            if self._out:
                yield from self._collect(hold=is_refused or not self._has_room())
            elif self._stopped:
                raise self._stopped
            elif self._feed.is_done:
                yield from self._delete()
                return []

    def close(self) -> Flow[None]:
        """Cancel what is left, if anything is."""
        if self._is_closed:
            return
        self._bar.stop()
        if (self._out or self._feed.has_unsent) and not self._stopped:
            yield from self._line.farewell(sweep_path(self._tag, "/cancel"))
        if self._to_delete:
            yield from self._line.farewell(
                "/v1/batches/delete", **posted(JobIds(ids=self._to_delete))
            )
        self._is_closed = True

    def _due(self) -> int | None:
        """The index of the task whose outcome can be yielded now, if there is one."""
        index = self._yielded if self._in_order else next(iter(self._back), None)
        return index if index in self._back else None

    def _room(self) -> int:
        return self._window - (self._feed.taken - self._yielded)

    def _has_room(self) -> bool:
        """Whether it is worth a request to send more."""
        room = self._room()
        is_wanted = self._feed.has_unsent or room >= min(BATCH_TASKS, math.ceil(self._window / 2))
        return is_wanted and not (self._feed.is_done or self._stopped)

    def _send(self) -> Flow[bool]:
        """Submit one batch, if one is due. Returns whether the service turned it away for now."""
        feed = self._feed
        # Results that are here go first, unless the workers could run dry meanwhile.
        is_due = self._due() is not None
        if not self._has_room() or (is_due and (feed.has_unsent or len(self._out) >= BATCH_TASKS)):
            return False
        if not feed.has_unsent:
            self._note((yield from feed.take(self._room())))
        if not feed.has_unsent:
            return False
        yield from self._delete()
        # Jobs that are out, or back, will make room. Only without any is it waited for.
        has_other_work = bool(self._out) or is_due
        try:
            self._note((yield from feed.submit(once=has_other_work)))
        except SweepCancelledError as error:
            self._stopped = error
        except UnavailableError:
            if not has_other_work:
                raise
            return True
        return False

    def _note(self, sent: list[Sent]) -> None:
        for index, answer in sent:
            if isinstance(answer, str):
                self._out[answer] = index
            else:
                self._arrive(index, answer)

    def _arrive(self, index: int, outcome: tuple[Job, bytes | None] | ClientError) -> None:
        self._back[index] = outcome
        self._bar.advance(failed=isinstance(outcome, ClientError) or outcome[0].status is None)

    def _collect(self, *, hold: bool) -> Flow[None]:
        parts = posted(JobIds(ids=list(self._out)[:LARGEST_BATCH]))
        if hold:
            news = yield from self._line.hold(EndedJobs, "/v1/batches/results", math.inf, **parts)
        else:
            news = yield from self._line.ask(EndedJobs, "/v1/batches/results", **parts)
        for each in news.ended:
            self._arrive(self._out.pop(each.job.id), (each.job, each.result))
        for job_id in news.gone:
            cause = f"job {job_id} was deleted, or expired, before its result was fetched"
            self._arrive(self._out.pop(job_id), JobNotFoundError(404, cause, "id"))

    def _deliver(self, index: int) -> Flow[Outcome]:
        found = self._back.pop(index)
        outcome = found if isinstance(found, ClientError) else (yield from self._result(*found))
        self._yielded += 1
        if isinstance(outcome, ClientError):
            outcome.index = index
            if not self._return_exceptions:
                outcome.add_note(f"It is about task {index} of the sweep {self._tag!r}.")
                raise outcome
        if len(self._to_delete) >= BATCH_TASKS:
            yield from self._delete()
        if self._deletes and not isinstance(found, ClientError):
            self._to_delete.append(found[0].id)
        return outcome

    def _result(self, job: Job, data: bytes | None) -> Flow[Outcome]:
        """A large result is fetched only now, so that no more than one is held."""
        if job.status is None:
            return failure_of(job)
        if data:
            return (yield Compute(lambda: read_result(data)))
        try:
            return (yield from Operations(self._line).result(job.id))
        except JobNotFoundError as error:
            return error

    def _delete(self) -> Flow[None]:
        if self._to_delete:
            yield from self._line.send("/v1/batches/delete", **posted(JobIds(ids=self._to_delete)))
            self._to_delete = []
