"""Decodes images in child processes, so that a picture that kills its decoder costs only itself.

It does not use `multiprocessing`, which would run the user's main script again.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, NoReturn

from factory.basics import heartbeat
from factory.basics.background import Background
from factory.basics.errors import BadImage
from factory.basics.namesakes import ROOT
from factory.basics.process import prepare_process
from factory.images import decoder

_START = f"import sys; sys.path.insert(0, {str(ROOT)!r}); from {__name__} import serve; serve()"
_FAULTS = {"SIGABRT", "SIGBUS", "SIGFPE", "SIGILL", "SIGSEGV"}


class _Died(RuntimeError):
    def __init__(self, status: int) -> None:
        self.signal = next((each.name for each in signal.Signals if each == -status), None)
        super().__init__(f"its decoder ended with {self.signal or f'the status {status}'}")


class _Child:
    def __init__(self) -> None:
        # In a session of its own, it is spared the Ctrl-C that is meant for its parent.
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        try:
            self.ask(None)
        except _Died as death:  # no picture is to blame
            raise RuntimeError(f"{death}, as it started") from None

    def ask(self, request: Any) -> Any:
        """Ends the child if there is no answer, or if the calling thread's work is abandoned."""
        background = Background()
        answer = background.submit(self._exchange, request)
        try:
            while wait([answer], timeout=1).not_done:
                heartbeat.current().stop_if_abandoned()
            return answer.result()
        except BaseException:
            self.end()
            raise
        finally:
            background.abandon()

    def _exchange(self, request: Any) -> Any:
        try:
            _send(self._process.stdin, request)
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise _Died(self._process.wait()) from None

    def end(self) -> None:
        with suppress(OSError), self._process:  # which closes its pipes, and waits for it
            self._process.kill()


_idle = SimpleQueue[_Child]()


class IsolatedDecoder:
    """Like `decode_to_view`, but a crash raises `BadImage`. It decodes `at_once` images at most."""

    def __init__(self, at_once: int) -> None:
        self._turns = threading.Semaphore(at_once)

    def __call__(self, content: bytes, name: str, max_side: int) -> decoder.ViewedImage:
        request = content, name, max_side
        with self._turns:
            with suppress(Empty, _Died):  # an earlier picture may have harmed that child
                return _decode(_idle.get_nowait(), request)
            try:
                return _decode(_Child(), request)
            except _Died as death:
                _blame(death)


def _decode(child: _Child, request: tuple[bytes, str, int]) -> decoder.ViewedImage:
    outcome = child.ask(request)
    _idle.put(child)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _blame(death: _Died) -> NoReturn:
    if death.signal in _FAULTS:
        raise BadImage("unreadable: it crashed its decoder") from None
    if death.signal == "SIGKILL":  # as the kernel sends when memory runs out
        raise MemoryError from None
    raise death


@contextmanager
def ending_idle_decoders() -> Iterator[None]:
    """After the block, ends the child processes that were kept for further images."""
    try:
        yield
    finally:
        with suppress(Empty):
            while True:
                _idle.get_nowait().end()


def _send(pipe: IO[bytes], value: Any) -> None:
    pickle.dump(value, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that a codec's own printing cannot mix with the answers
    threading.Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    prepare_process()
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):  # the parent has ended
        while True:
            request = pickle.load(sys.stdin.buffer)
            try:
                outcome: Any = request and decoder.decode_to_view(*request)
            except Exception as error:
                outcome = error
            _send(answers, outcome)


def _end_with(parent: int) -> None:
    """A decoder that is stuck would not notice that its pipe has closed."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
