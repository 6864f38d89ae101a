"""The sending half of a sweep: takes tasks from the caller's iterable, and submits them."""

import uuid
from collections.abc import AsyncIterable, Iterable
from dataclasses import dataclass
from time import monotonic
from typing import Any

from kyp_schema.jobs import LONGEST_NAME, Batch, BatchAnswer, BatchTask, Job
from kyp_solver import ProblemError, Task

from ._errors import ClientError, InvalidInputError, ResponseError, refusal
from ._flow import Flow, Settle
from ._line import READ_SECONDS, Line, file_of, posted, upload

Tasks = Iterable[Task | bytes] | AsyncIterable[Task | bytes]
# A task's place among the others, and its job's id or why it has none.
Sent = tuple[int, str | ClientError]

# In base64 a batch stays under the 1 MB that proxies allow by default. A larger task goes alone.
BATCH_TASKS, BATCH_BYTES = 64, 2**19
# An iterable that is slow to give its tasks does not keep the first ones back for longer.
GATHER_SECONDS = 0.2
_END: Any = object()


@dataclass(frozen=True)
class _Unsent:
    index: int
    data: bytes
    name: str


class Feed:
    """Submits tasks under a tag, each under a key of its own, so that a repeat doubles none.

    Attributes
    ----------
    taken
        How many tasks the iterable has given.
    """

    def __init__(
        self, line: Line, tasks: Tasks, names: Iterable[str], query: dict[str, Any]
    ) -> None:
        self._line, self._names, self._query = line, iter(names), dict(query)
        self._name = self._query.pop("name", "task")
        self._tasks: Any = aiter(tasks) if isinstance(tasks, AsyncIterable) else iter(tasks)
        self._is_awaited = isinstance(tasks, AsyncIterable)
        self._run, self._began = uuid.uuid4().hex, monotonic()
        self._unsent: list[_Unsent] = []
        self._is_drained = False
        self._batch_tasks, self._batch_bytes = BATCH_TASKS, BATCH_BYTES
        self.taken = 0

    @property
    def has_unsent(self) -> bool:
        """Whether tasks were taken that have no job yet."""
        return bool(self._unsent)

    @property
    def is_done(self) -> bool:
        """Whether every task has a job or an error."""
        return self._is_drained and not self._unsent

    def take(self, room: int) -> Flow[list[Sent]]:
        """Take up to `room` tasks, for the next batch. Returns those that cannot be written."""
        faulty: list[Sent] = []
        deadline, size = monotonic() + GATHER_SECONDS, 0
        for _ in range(min(room, BATCH_TASKS)):
            if self._is_awaited:
                task = yield Settle(anext(self._tasks, _END))
            else:
                task = next(self._tasks, _END)
            if task is _END:
                self._is_drained = True
                break
            index, self.taken = self.taken, self.taken + 1
            name = str(next(self._names, None) or f"{self._name} {index}")
            try:
                data = yield from file_of(task)
            except ProblemError as error:
                faulty.append((index, InvalidInputError(422, str(error), error.place)))
                continue
            name = name.encode(errors="backslashreplace").decode()[-LONGEST_NAME:]
            self._unsent.append(_Unsent(index, data, name))
            if (size := size + len(data)) > BATCH_BYTES or monotonic() > deadline:
                break
        return faulty

    def submit(self, *, once: bool) -> Flow[list[Sent]]:
        """Submit the first of the tasks that were taken, as many as the service has room for."""
        tasks, size = [], 0
        for task in self._unsent[: self._batch_tasks]:
            if (size := size + len(task.data)) > self._batch_bytes:
                break
            tasks.append(task)
        query = self._query | {"age": monotonic() - self._began}
        if tasks:
            answers = yield from self._together(tasks, query, once)
        else:
            answers = [(yield from self._alone(self._unsent[0], query, once))]
        sent = [(task.index, each) for task, each in zip(self._unsent, answers, strict=False)]
        del self._unsent[: len(sent)]
        return sent

    def _together(
        self, tasks: list[_Unsent], query: dict[str, Any], once: bool
    ) -> Flow[list[str | ClientError]]:
        items = [BatchTask(data=t.data, name=t.name, idempotency_key=self._key(t)) for t in tasks]
        try:
            reply = yield from self._line.ask(
                BatchAnswer,
                "/v1/batches",
                READ_SECONDS,
                once=once,
                params=query,
                **posted(Batch(tasks=items)),
            )
        except ResponseError as error:
            if error.status != 413:
                raise
            self._batch_bytes = sum(len(task.data) for task in tasks) // 2 - 1
            return []
        # The service reads what it then has no room for, so it is not sent much more than it took.
        self._batch_tasks = min(BATCH_TASKS, 2 * len(reply.answers))
        return [
            refusal(each.error)
            if each.error
            else each.job.id
            if each.job
            else ClientError("the service made no job")
            for each in reply.answers
        ]

    def _alone(self, task: _Unsent, query: dict[str, Any], once: bool) -> Flow[str | ClientError]:
        parts = upload(task.data, query | {"name": task.name}, self._key(task))
        try:
            return (yield from self._line.ask(Job, "/v1/jobs", READ_SECONDS, once=once, **parts)).id
        except ResponseError as error:
            if not (isinstance(error, InvalidInputError) or error.status == 507):
                raise
            if error.field in query:
                # It may be the query's fault, and so every task's. Then any batch is refused whole.
                nothing = posted(Batch(tasks=[BatchTask(data=b"")]))
                yield from self._line.send("/v1/batches", once=once, params=query, **nothing)
            return error

    def _key(self, task: _Unsent) -> str:
        return f"{self._run}-{task.index}"
