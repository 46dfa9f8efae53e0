"""A lease that allows one writer at a time, on storage that has no locks.

The holder keeps rewriting a small file as a heartbeat. Another job watches that file: if it
changes, the holder is alive, and if it stays the same for `EXPIRY` seconds, the holder is dead. No
clocks are compared.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import psutil

from factory.basics.errors import FactoryError, MissingFile, StorageError
from factory.basics.progress import SILENT, Progress
from factory.storage import PARTIAL_SUFFIX, Location

LEASE = "state/lease.json"  # below the folder that it guards
LOGS = "state/logs"
HEARTBEAT = 2.0
EXPIRY = 45.0
# Seconds; longer than a competing job takes between finding no lease and writing its own.
SETTLING = 1.0
_TRIES = 5  # more than one is needed only if another job has just ended or begun
_HARMLESS = (".DS_Store", "lost+found")


@dataclass(frozen=True)
class Lease:
    """A job's claim on a folder, which its workers check before they write."""

    file: Location
    token: str
    host: str  # the holder's

    def check(self) -> None:
        """Raises if another job has taken the lease, or this node cannot see the lease file."""
        holder = _read(self.file)
        if holder is None:
            here = socket.gethostname()
            causes = "another job has taken over and ended, or the file was deleted"
            if here != self.host:
                causes = f"this node does not share that storage, {causes}"
            raise StorageError(f"{self.file}: not found from {here}, so this job stops; {causes}")
        if "token" not in holder:
            raise StorageError(f"{self.file}: is empty or damaged, so this job stops; run it again")
        if holder["token"] != self.token:
            raise StorageError(f"{self.file}: another job has taken over, so this one stops")


@contextmanager
def exclusive(root: Location, progress: Progress = SILENT) -> Iterator[Lease]:
    """Holds the lease on `root` until the block ends. Raises if a live job already holds it."""
    file = root / LEASE
    lease = Lease(file, uuid.uuid4().hex, socket.gethostname())
    stopped = threading.Event()
    me = {"token": lease.token, "host": lease.host, **_process_identity()}
    _acquire(file, me, progress)

    def beat() -> None:
        for number in count(1):
            if stopped.wait(HEARTBEAT):
                return
            with suppress(StorageError):  # a missed beat is made up by the next
                if (_read(file, retry_seconds=0) or {}).get("token") == lease.token:
                    file.write(json.dumps({**me, "beat": number}).encode(), retry_seconds=0)

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield lease
    finally:
        stopped.set()
        heart.join(5)
        with suppress(StorageError):  # a lease that cannot be removed will expire
            if (_read(file, retry_seconds=3) or {}).get("token") == lease.token:
                file.remove(retry_seconds=3)


def check_unused(root: Location, expected: str, besides: tuple[str, ...] = ()) -> None:
    """Raises unless the folder is new, empty, or holds only a dead job's lease and leftovers."""
    if root.kind() == "file":
        raise FactoryError(f"{root}: is a file; give a new or empty folder")
    state = (root / LEASE).parent
    names = [entry.name for entry in root.entries() if entry.name not in (*_HARMLESS, *besides)]
    if names == [state.name]:
        names = [f"{state.name}/{entry.name}" for entry in state.entries()]
    if names := [
        name for name in names if name not in (LEASE, LOGS) and not name.endswith(PARTIAL_SUFFIX)
    ]:
        raise FactoryError(f"{root}: is not empty, and is not {expected} (it holds {names[0]})")


def _acquire(file: Location, me: dict[str, Any], progress: Progress) -> None:
    for tries in range(_TRIES):
        time.sleep(0.1 * tries)
        if _take(file, me):
            return
        _outlast(file, progress)
    raise StorageError(
        f"{file}: cannot be created, though no job holds it; if it is a broken link, delete it"
    )


def _take(file: Location, me: dict[str, Any]) -> bool:
    """Tries to create the lease file, and reads it back to see who won.

    The result of `create` is not enough: a retry may find the file of its own first attempt, and a
    server without conditional writes lets a competing write through.
    """
    if file.create(json.dumps(me).encode()) and not file.is_local:
        time.sleep(SETTLING)
    return _read(file) == me


def _outlast(file: Location, progress: Progress) -> None:
    """Waits for the lease to be released, or removes a stale one. Raises if its holder lives."""
    holder = _read(file)
    deadline = time.monotonic() + EXPIRY
    if holder is None:
        return
    alive = _is_alive(holder)
    if alive is None:
        state = "is held by another job" if "token" in holder else "is empty or damaged"
        progress.note(f"{file} {state}; waiting up to {EXPIRY:.0f} s for a sign of life")
    while alive is None and time.monotonic() < deadline:
        time.sleep(HEARTBEAT / 2)
        latest = _read(file)
        if latest is None:
            return
        alive = True if "token" in latest and latest != holder else None
        holder = latest
    if alive:
        raise FactoryError(
            f"{file.parent.parent}: another job is writing to it "
            f"(process {holder.get('pid')} on {holder.get('host')})"
        )
    if _read(file) == holder:
        file.remove()


def _read(file: Location, retry_seconds: float | None = None) -> dict[str, Any] | None:
    try:
        return dict(json.loads(file.read(retry_seconds=retry_seconds)))
    except MissingFile:
        return None
    except (ValueError, TypeError):  # its writer died while creating it
        return {}


def _process_identity() -> dict[str, Any]:
    # Process ids mean the same only within one boot and one container.
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        processes = f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        processes = f"{socket.gethostname()} {uuid.getnode()}"
    return {"processes": processes, "pid": os.getpid(), "started": psutil.Process().create_time()}


def _is_alive(holder: dict[str, Any]) -> bool | None:
    """Whether the holder's process is running, or None if unknown, as on another machine."""
    if holder.get("processes") != _process_identity()["processes"]:
        return None
    try:
        process = psutil.Process(holder["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        return True if process.create_time() == holder["started"] else None
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return None
