"""Holds a job's workers at one of their methods, so that a test never races the job.

It reaches them the way that users' plugins do.
"""

import json
import os
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from pkgutil import resolve_name

import psutil
from ray import cloudpickle

MID_REFERENCE = "factory.dataset.shards:ShardWriter.finish"
MID_EPOCH = "models.training.loop:Trainer._validate"
MID_SHARD = "factory.scoring.tars:TarSource.scan"
ON_THE_GPU = "factory.metrics.batched:BatchScorer.score"


def _install(folder, place, only_in):
    if only_in not in " ".join(psutil.Process().cmdline()):
        return {}
    owner, _, name = place.rpartition(".")
    original = getattr(owner := resolve_name(owner), name)

    def held(*arguments):
        for ticket in folder.glob("ticket-*"):
            with suppress(FileNotFoundError):
                ticket.unlink()
                return original(*arguments)
        (folder / f"held-{os.getpid()}").touch()
        while not (folder / "open").exists():
            time.sleep(0.05)
        return original(*arguments)

    setattr(owner, name, held)
    return {}


class _OnArrival:
    def __init__(self, function):
        self.function = function

    def __reduce__(self):
        return self.function, ()


class Gate:
    """So many `passes` get through, and all later calls wait until it is opened."""

    def __init__(self, folder: Path, place, passes=0, only_in=""):
        self._folder = folder
        for number in range(passes):
            (folder / f"ticket-{number}").touch()
        cloudpickle.register_pickle_by_value(sys.modules[__name__])
        self.shipment = cloudpickle.dumps(
            (_OnArrival(partial(_install, folder, place, only_in)), {})
        )
        self.option = "--plugin", folder / "gate_plugin.py"
        self.option[1].write_text(
            f"from factory.cluster import plugins\nplugins.shipment = lambda: {self.shipment!r}\n"
        )

    def for_job(self, script):
        """The options of `ray job submit` that bring it to a command without `--plugin`."""
        code = f"import sys\nif {script!r} in sys.orig_argv: import gate_plugin\n"
        (self._folder / "sitecustomize.py").write_text(code)
        return "--runtime-env-json", json.dumps({"env_vars": {"PYTHONPATH": str(self._folder)}})

    def holding(self, count):
        """The workers that wait, once there are so many."""
        held = []
        for file in self._folder.glob("held-*"):
            with suppress(psutil.NoSuchProcess):
                held.append(psutil.Process(int(file.name.removeprefix("held-"))))
        return held if len(held) >= count else []

    def open(self):
        (self._folder / "open").touch()
