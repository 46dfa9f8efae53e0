"""Keeps the traceback of a worker's bug in a log, so that the message can stay one line."""

import hashlib
import os
import re
import socket
import textwrap
import traceback
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Self

import platformdirs

from factory.basics.errors import StorageError
from factory.basics.progress import Progress
from factory.basics.text import storable
from factory.basics.verbosity import is_verbose
from factory.basics.version import VERSION
from factory.cluster.presence import connected_ray
from factory.storage import Location, redact
from factory.storage.lease import LOGS

OUT_OF_MEMORY = "Ray killed its worker, since the node ran out of memory"
_SECRET_NAMES = re.compile("SECRET|TOKEN|PASSWORD|CREDENTIAL|_KEY", re.I)
_MOST_LOGS = 100  # a bug that strikes every item would otherwise write one for each


def without_secrets(text: str) -> str:
    """Removes URLs' passwords and signatures, and the values of secret environment variables."""
    for name, value in os.environ.items():
        if _SECRET_NAMES.search(name) and len(value) >= 8:
            text = text.replace(value, f"<{name}>")
    return redact(text)


class Trace(NamedTuple):
    """A traceback without secrets, and the node on which the error happened."""

    node: str
    text: str

    @classmethod
    def of(cls, error: BaseException, node: str | None = None) -> Self:
        """Formats an error. Call it where the error arose: only that process knows its secrets."""
        node = node or this_node()
        return cls(node, without_secrets("".join(traceback.format_exception(error))))


def this_node() -> str:
    ray = connected_ray()
    if not ray:
        return socket.gethostname()
    return f"{socket.gethostname()}, Ray node {ray.get_runtime_context().get_node_id()}"


def last_line(error: BaseException) -> str:
    """The cause, without the remote traceback that Ray puts before it."""
    return redact((str(error).strip() or type(error).__name__).splitlines()[-1])


def is_out_of_memory(error: BaseException) -> bool:
    """Whether Ray's memory monitor killed the worker. Ray wraps that error in several others."""
    return "running low on memory" in str(error)


class TraceLog:
    """Writes failure logs into the job's folder, or the user's log folder if there is no job."""

    def __init__(self, job: Location | None, progress: Progress) -> None:
        own = Location.of(platformdirs.user_log_dir("iqa-factory"))
        self._folder = job / LOGS if job else own
        self._progress = progress
        self._written = 0

    def write(self, item: object, traces: Sequence[Trace]) -> Location | None:
        """Writes an item's log over any earlier one, and returns where to find it, or None."""
        if self._written >= _MOST_LOGS:
            return self._folder
        named = textwrap.shorten(without_secrets(str(item))[:2000], 500, placeholder=" …")
        text = f"iqa-factory {VERSION}\nitem: {named}\n"
        text += "".join(f"\nnode: {trace.node}\n{trace.text}" for trace in traces)
        content = storable(text).encode()
        if is_verbose():
            for line in text.splitlines():
                self._progress.note(line)
        digest = hashlib.sha256(storable(named).encode()).hexdigest()[:12]
        with suppress(StorageError):  # the failure itself matters more
            file = self._folder / f"failure-{digest}.log"
            file.write(content, retry_seconds=10)
            self._written += 1
            return file
        return None
