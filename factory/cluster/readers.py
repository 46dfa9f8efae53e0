"""Runs a training worker's reading and decoding as Ray tasks ("readers") on free CPUs.

Results come in order wherever they were computed, so the cluster's shape never changes the data.
Ray Data's `streaming_split` cannot promise that. If a reader fails or is slow, the worker runs the
task itself, so training goes on even with no reader left.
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
from factory.cluster.traces import last_line
from factory.cluster.waiting import stuck_limit

_BUFFER = 1 << 30  # the most bytes that readers may prefetch for one worker
_FIRST_TASKS = 8  # tasks to prefetch until the size of a result is known
_TIMEOUT = 10.0  # seconds until the worker also runs a slow reader's task itself
_REST = 1.0  # seconds to pause after a failure, or a broken reader would take most of the tasks

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Function:
    """A function that is put in Ray's object store once, when a reader first needs it."""

    def __init__(self, call: Callable[[Any], Any], shipment: bytes) -> None:
        self.call = call
        self._shipment = shipment

    @cached_property
    def stored(self) -> tuple[bytes, ray.ObjectRef]:
        """The pickled function's checksum, which readers cache it by, and its object ref."""
        content = cloudpickle.dumps((self._shipment, cloudpickle.dumps(self.call)))
        return hashlib.sha256(content).digest(), ray.put(content)


@dataclass
class _Task:
    function: _Function
    item: Any
    outcome: Future[Any] = field(default_factory=Future)

    def settle(self, result: Any = None, error: BaseException | None = None) -> None:
        with suppress(InvalidStateError):  # the task is already finished or cancelled
            if error:
                self.outcome.set_exception(error)
            else:
                self.outcome.set_result(result)


class Readers:
    """Runs one training worker's loading tasks on remote readers and on local threads.

    `count()` gives the number of readers that it may use now. The local `threads` take over failed
    or slow tasks, and share the other tasks while a reader is late or there are fewer than
    `enough`. `shipment` holds the user's plugins, and `note` reports the first reader failure.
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
        """Yields results in order. It prefetches `ahead` beyond what keeps everything busy."""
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
            task.settle(copy.deepcopy(result))  # copying frees the object store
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
        """Waits for a reader's result. After a timeout, a local thread runs the task too.

        The late Ray task is not cancelled, because pending tasks make an autoscaler add nodes.
        """
        if not ray.wait([result], timeout=_TIMEOUT)[0]:
            with self._lock:
                self._late_readers += 1
                self._taken_back.append(task)
                self._dispatch()
            try:
                ray.wait([result], timeout=stuck_limit())
            finally:
                with self._lock:
                    self._late_readers -= 1
        return ray.get(result, timeout=_TIMEOUT)

    def _note_failure(self, cause: str, outcome: Future[Any]) -> None:
        """Reports a reader's failure, unless the worker failed too and raises its own error."""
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


# Without "DEFAULT", the task would wait for a CPU in the training workers' placement group. Ray
# does not retry it, since the worker runs a failed task itself.
@ray.remote(num_cpus=1, max_retries=0, scheduling_strategy="DEFAULT")
def _read(function: tuple[bytes, ray.ObjectRef], item: Any) -> Any:
    return _unpacked(*function)(item)


def _unpacked(digest: bytes, stored: ray.ObjectRef) -> Callable[[Any], Any]:
    def unpack() -> Callable[[Any], Any]:
        shipment, pickled = pickle.loads(ray.get(stored))
        _receive_once(shipment)  # first, since the function may hold a user's network
        function = pickle.loads(pickled)
        limit_threads(1)
        prepare_process()
        return function

    return _functions.get(digest, unpack)


_functions: LruCache[Callable[[Any], Any]] = LruCache(4)
_receive_once = cache(plugins.receive)
