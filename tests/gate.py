"""Holds a job's workers at one of their methods, so that a test never races the job.

It reaches them the way that users' plugins do.
"""

import json
import os
import re
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from pkgutil import resolve_name

import psutil
from ray import cloudpickle

from tests.support import ROOT

MID_REFERENCE = "factory.dataset.shards:ShardWriter.finish"
IN_VALIDATION = "models.training.loop:Trainer._validate"
MID_EPOCH = "models.training.steps:take_step"
ON_A_READER = "factory.dataset.stores:ImageStore.fetch"
MID_SHARD = "factory.collection.tars:TarSource.scan"
IN_SCORING = "factory.building.rescore:_images"
GATE_PLUGIN = """
import pickle
from functools import partial
from factory.cluster import plugins

def shipment(others=plugins.shipment):
    return pickle.dumps(partial(list, map(plugins.receive, [others(), {!r}])))

plugins.shipment = shipment
"""


def _install(folder, place, only_in):
    if only_in not in " ".join(psutil.Process().cmdline()):
        return
    owner, name = re.split(r"[.:](?=\w+$)", place)
    owner = resolve_name(owner)
    original = getattr(owner, name)

    def takes_a_ticket():
        for ticket in folder.glob("ticket-*"):
            with suppress(FileNotFoundError):
                ticket.unlink()
                return True
        return False

    def held(*arguments):
        while not ((folder / "open").exists() or takes_a_ticket()):
            (folder / f"held-{os.getpid()}").touch()
            time.sleep(0.05)
        return original(*arguments)

    setattr(owner, name, held)


def _call_all(calls):
    for call in calls:
        call()


def shipment_that(*calls):
    """Like that of a user's plugins; but opening it makes those calls."""
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    return cloudpickle.dumps(partial(_call_all, calls))


class Gate:
    """So many `passes` get through, and all later calls wait until it is opened."""

    def __init__(self, folder: Path, place, passes=0, only_in=""):
        self._folder = folder
        for number in range(passes):
            (folder / f"ticket-{number}").touch()
        self._installers = [partial(_install, folder, place, only_in)]
        self.option = "--plugin", folder / "gate_plugin.py"
        self._pack()

    def bring(self, other):
        """Its `option` then installs the other gate too."""
        self._installers += other._installers
        self._pack()

    def _pack(self):
        self.shipment = shipment_that(*self._installers)
        self.option[1].write_text(GATE_PLUGIN.format(self.shipment))

    def variables(self, script):
        """Those that bring it to a command without `--plugin`."""
        is_the_job = f"any(word.endswith({script!r}) for word in sys.orig_argv)"
        code = f"import sys\nif {is_the_job}: import gate_plugin\n"
        (self._folder / "sitecustomize.py").write_text(code)
        return {"PYTHONPATH": os.pathsep.join([str(self._folder), str(ROOT)])}

    def for_job(self, script):
        """The same, as options of `ray job submit`."""
        return "--runtime-env-json", json.dumps({"env_vars": self.variables(script)})

    def holding(self, count):
        """The workers that wait, once there are so many."""
        held = []
        for file in self._folder.glob("held-*"):
            with suppress(psutil.NoSuchProcess):
                held.append(psutil.Process(int(file.name.removeprefix("held-"))))
        return held if len(held) >= count else []

    def let_pass(self):
        """One more call, which may be one that waits."""
        (self._folder / "ticket-more").touch()

    def open(self):
        (self._folder / "open").touch()
