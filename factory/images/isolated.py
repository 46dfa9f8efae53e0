"""Decodes images in child processes, so that a picture that kills its decoder costs only itself.

It does not use `multiprocessing`, which would run the user's main script again.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, cast

from factory.basics.errors import BadImage
from factory.basics.namesakes import ROOT
from factory.basics.process import prepare_process
from factory.basics.threads import usable_cores
from factory.images import decoder

_START = f"import sys; sys.path.insert(0, {str(ROOT)!r}); from {__name__} import serve; serve()"
_KILLED = -9  # as by the kernel, when memory runs out
_NO_CRASHES = (0, 1, -1, -2, -15)  # Python's own statuses, and the signals that ask it to end

_turns = threading.Semaphore(usable_cores())
_children: set[subprocess.Popen[bytes]] = set()
_blocks: list[None] = []  # one for each job of this process
_idle = SimpleQueue[subprocess.Popen[bytes]]()


def decode_to_view(content: bytes, name: str, max_side: int) -> decoder.ViewedImage:
    """Like `decoder.decode_to_view`, but a crash raises `BadImage`."""
    with _turns:
        child = _free_child()
        try:
            _send(cast(IO[bytes], child.stdin), (content, name, max_side))
            outcome = pickle.load(cast(IO[bytes], child.stdout))
        except (OSError, EOFError, pickle.UnpicklingError):
            raise _death(child) from None
        _idle.put(child)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


@contextmanager
def ending_the_decoders() -> Iterator[None]:
    """Ends them after the last such block, even if stuck. Idle ones also end with this process."""
    _blocks.append(None)
    try:
        yield
    finally:
        _blocks.pop()
        for child in [] if _blocks else list(_children):
            child.kill()
            _forget(child)


def _free_child() -> subprocess.Popen[bytes]:
    with suppress(Empty):
        while (child := _idle.get_nowait()).poll() is not None:
            _forget(child)
        return child
    # In a session of its own, it is spared the Ctrl-C that is meant for its parent.
    child = subprocess.Popen(
        [sys.executable, "-P", "-c", _START],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
    )
    _children.add(child)
    return child


def _forget(child: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), child:  # closes its pipes, and waits for it
        _children.discard(child)


def _death(child: subprocess.Popen[bytes]) -> Exception:
    _forget(child)
    if child.returncode == _KILLED:
        return MemoryError()
    if child.returncode in _NO_CRASHES:
        return RuntimeError(f"its decoder ended with the status {child.returncode}")
    return BadImage("unreadable: it crashed its decoder")


def _send(pipe: IO[bytes], value: Any) -> None:
    pickle.dump(value, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that a codec's own printing cannot mix with the answers
    prepare_process()
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):  # the parent has ended
        while True:
            arguments = pickle.load(sys.stdin.buffer)
            try:
                outcome: Any = decoder.decode_to_view(*arguments)
            except Exception as error:
                outcome = error
            _send(answers, outcome)
