"""Keeps a forked child, such as a `DataLoader` worker, from breaking its parent's Ray.

A child that collects an actor handle which its parent had dropped runs Ray's destructor, over
connections that they share. From then on, the parent's new actors never answer.
"""

import gc
import os
import threading
from functools import cache

_forking = threading.local()


@cache
def keep_garbage_in_children() -> None:
    """From now on, a child never collects the objects that it inherits."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_pause, after_in_parent=_resume, after_in_child=_freeze)


def _pause() -> None:
    """Other libraries' hooks run first in the child, and could set off a collection."""
    _forking.has_paused = gc.isenabled()
    if _forking.has_paused:
        gc.disable()


def _resume() -> None:
    if getattr(_forking, "has_paused", False):
        gc.enable()


def _freeze() -> None:
    gc.freeze()
    _resume()
