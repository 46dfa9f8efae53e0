"""Runs a training worker's reading and decoding as Ray tasks, on the CPUs that are free.

Results come in order, whoever computed them, so the cluster's shape never changes the data.
Ray Data's `streaming_split` cannot promise that. Whatever the readers lose, or are slow to
deliver, the worker computes for itself, so it goes on even with no reader left.
"""

import copy
import hashlib
import math
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any, TypeVar

import numpy as np
import ray
from ray import cloudpickle
from ray.exceptions import RayError

from factory.basics.lru_cache import LruCache
from factory.basics.process import prepare_process
from factory.basics.progress import SILENT
from factory.basics.threads import limit_threads
from factory.cluster import plugins
from factory.cluster.pool import last_line

_BUFFER = 1 << 30  # the most bytes that one worker has its readers prepare ahead
_FIRST_TASKS = 8  # ahead, until a result has shown how large they are
_TIMEOUT = 10.0  # seconds, after which the worker starts on a reader's task too
_REST = 1.0  # seconds after a failure, or a broken reader would be the quickest to ask for more

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Function:
    """It goes to the object store once, and only if a reader needs it."""

    def __init__(self, call: Callable[[Any], Any], shipment: bytes) -> None:
        self.call = call
        self._shipment = shipment

    @cached_property
    def stored(self) -> tuple[bytes, ray.ObjectRef]:
        """With a digest, by which a reader knows it again when another worker sends it."""
        content = cloudpickle.dumps((self.call, self._shipment))
        return hashlib.sha256(content).digest(), ray.put(content)


@dataclass
class _Task:
    function: _Function
    item: Any
    outcome: Future[Any] = field(default_factory=Future)

    def settle(self, result: Any = None, error: BaseException | None = None) -> None:
        with suppress(InvalidStateError):  # someone else was quicker, or it is no longer wanted
            if error:
                self.outcome.set_exception(error)
            else:
                self.outcome.set_result(result)


class Readers:
    """One worker's readers, of which `count()` says how many it may use at this moment.

    Its own `threads` stand in for them. While it has fewer readers than are `enough`, they also
    work beside them. `shipment` holds the user's plugins, and `note` is told if a reader fails.
    """

    def __init__(
        self,
        threads: int,
        count: Callable[[], int] = lambda: 0,
        enough: float = math.inf,
        shipment: bytes = b"",
        note: Callable[[str], None] = SILENT.note,
    ) -> None:
        self.count = count
        self._shipment = shipment
        self._threads = threads
        self._enough = enough
        self._note = note
        self._has_noted = False
        self._lock = threading.RLock()
        self._waiting: deque[_Task] = deque()
        self._taken_back: deque[_Task] = deque()
        self._busy_threads = 0
        self._busy_readers = 0
        self._late_readers = 0

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], ahead: int = 0
    ) -> Iterator[Result]:
        """In order. Beyond the tasks that keep everyone busy, it holds `ahead` results."""
        shared = _Function(function, self._shipment)
        pending: deque[_Task] = deque()
        affordable = _FIRST_TASKS
        try:
            for item in items:
                pending.append(_Task(shared, item))
                self._waiting.append(pending[-1])
                self._dispatch()
                # Two for each reader, so that a slow one does not leave the others idle.
                while len(pending) > ahead + self._threads + min(2 * self.count(), affordable):
                    result = pending[0].outcome.result()
                    pending.popleft()
                    affordable = _BUFFER // max(_size(result), 1)
                    yield result
            while pending:
                yield pending[0].outcome.result()
                pending.popleft()
        finally:
            for task in pending:
                task.outcome.cancel()

    def _dispatch(self) -> None:
        with self._lock:
            readers = self.count()
            while self._busy_readers < readers and (task := _next_wanted(self._waiting)):
                self._busy_readers += 1
                _start(self._run_on_reader, task)
            queues = [self._taken_back]
            if readers < self._enough or self._late_readers:
                queues.append(self._waiting)
            while self._busy_threads < self._threads and (task := _next_wanted(*queues)):
                self._busy_threads += 1
                _start(self._run_here, task)

    def _run_here(self, task: _Task) -> None:
        try:
            task.settle(task.function.call(task.item))
        except BaseException as error:
            task.settle(error=error)
        with self._lock:
            self._busy_threads -= 1
            self._dispatch()

    def _run_on_reader(self, task: _Task) -> None:
        try:
            result = self._await(task, _read.remote(task.function.stored, task.item))
            task.settle(copy.deepcopy(result))  # which frees the object store
        except RayError as error:
            task.outcome.add_done_callback(partial(self._note_failure, last_line(error)))
            with self._lock:
                self._taken_back.append(task)
                self._dispatch()
            time.sleep(_REST)
        except BaseException as error:
            task.settle(error=error)
        with self._lock:
            self._busy_readers -= 1
            self._dispatch()

    def _await(self, task: _Task, result: ray.ObjectRef) -> Any:
        """A late task keeps its place among the readers: it is what an autoscaler acts on."""
        if not ray.wait([result], timeout=_TIMEOUT)[0]:
            with self._lock:
                self._late_readers += 1
                self._taken_back.append(task)
                self._dispatch()
            try:
                ray.wait([result])
            finally:
                with self._lock:
                    self._late_readers -= 1
        return ray.get(result)

    def _note_failure(self, cause: str, outcome: Future[Any]) -> None:
        """If the worker fails too, the data is at fault, and the worker's own error says so."""
        if not (self._has_noted or outcome.cancelled() or outcome.exception()):
            self._has_noted = True
            self._note(f"a reader failed, so its worker did the task itself: {cause}")


def _start(run: Callable[[_Task], None], task: _Task) -> None:
    try:
        threading.Thread(target=run, args=[task], daemon=True).start()
    except RuntimeError as error:  # the system has no more threads
        task.settle(error=error)


def _next_wanted(*queues: deque[_Task]) -> _Task | None:
    for queue in queues:
        while queue:
            task = queue.popleft()
            if not task.outcome.done():
                return task
    return None


def _size(result: Any) -> int:
    if isinstance(result, list | tuple):
        return sum(map(_size, result))
    return result.nbytes if isinstance(result, np.ndarray) else 0


# Without a strategy, the task would wait for a CPU among the training workers' own. It is not
# tried again, since the worker then computes it.
@ray.remote(num_cpus=1, max_retries=0, scheduling_strategy="DEFAULT")
def _read(function: tuple[bytes, ray.ObjectRef], item: Any) -> Any:
    return _unpacked(*function)(item)


def _unpacked(digest: bytes, stored: ray.ObjectRef) -> Callable[[Any], Any]:
    def unpack() -> Callable[[Any], Any]:
        function, shipment = pickle.loads(ray.get(stored))
        _receive_once(shipment)
        limit_threads(1)
        prepare_process()
        return function

    return _functions.get(digest, unpack)


_functions: LruCache[Callable[[Any], Any]] = LruCache(4)
_receive_once = cache(plugins.receive)
