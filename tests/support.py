"""Photographs, data folders and ways to run the jobs."""

import hashlib
import io
import json
import os
import signal
import subprocess
import sys
import tarfile
import time
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from factory.basics.progress import Progress
from factory.metrics.catalogue import METRICS
from factory.storage.pretrained import RESNET18, SIGLIP
from jobs.cli import main

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("IQA_FACTORY_TEST_DATA", ROOT.parent / "shared" / "data")).absolute()
needs_siglip, needs_resnet = (
    pytest.mark.skipif(not each.find(), reason=f"{each.title} is not here; run `make pretrained`")
    for each in (SIGLIP, RESNET18)
)
USABLE_METRICS = [
    n for n, metric in METRICS.built_in.items() if RESNET18.find() or not metric.pretrained
]


PHOTOGRAPHS = ("astronaut.png", "chelsea.png", "coffee.png", "rocket.jpg", "ihc.png", "camera.png")

SMALL_RECIPE = """
targets = [95, 80, 60, 40]
[[chains]]
steps = [{ distortion = ["blur", "noise", "jpeg"] }]
[[chains]]
steps = [{ distortion = "noise", levels = [1, 3] }, { distortion = ["jpeg", "jp2k"] }]
"""
SMALL_RECIPE_IMAGES = 28
PUBLISHING = "--shard-size", "1MB", "--licence", "cc0-1.0"
PUBLISHING += "--credit", "scikit-image\n# <b>and</b> others"
BRIEF_TRAINING = "--epochs", 4, "--set", "batch_size=9", "--set", "step_epochs=3"


def public_data(part):
    """A file or folder of the public test data. Skips the test if that is missing."""
    __tracebackhide__ = True  # so that the report names the test's line
    if not (DATA / part).exists():
        pytest.skip(f"the public test data lacks {part}")
    return DATA / part


@cache
def _whole(name):
    return Image.open(files("iqa_factory") / "photographs" / name).convert("RGB")


def photograph(number=0, width=192, height=176):
    """A different crop of a real photograph for each number."""
    image = _whole(PHOTOGRAPHS[number % len(PHOTOGRAPHS)])
    left, top = 100 + 9 * (number // len(PHOTOGRAPHS)), 20
    return np.array(image.crop((left, top, left + width, top + height)))


def write_photographs(folder, numbers, **size):
    folder.mkdir(parents=True, exist_ok=True)
    for number in numbers:
        Image.fromarray(photograph(number, **size)).save(folder / f"photo {number}.png")
    return folder


def tar(members, mode="w"):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode=mode) as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return stream.getvalue()


def unit_of(shard, state):
    """The scoring job's unit for a tar."""
    from factory.collection.containers import Container
    from factory.collection.kinds import FileKind
    from factory.collection.reader import CollectionReader
    from factory.scoring.exploring import Explorer

    (unit,) = (
        Explorer(state, CollectionReader())
        .explore(Container((0,), shard, "a", FileKind.TAR, "1"))
        .units
    )
    return unit


def run(*arguments, status=0):
    """Runs a job in this process."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def run_json(*arguments, status=0):
    output = run(*arguments, "--json", status=status).stdout
    return [json.loads(line) for line in output.splitlines()]


def refusal(*arguments, status=1):
    """The one line with which a job refuses."""
    (line,) = run(*arguments, status=status).stderr.splitlines()
    return line


def start(job, *arguments, **options):
    """Starts a job as a user does, in a process of its own."""
    command = [sys.executable, ROOT / "jobs" / f"{job}.py", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    # A test run in the background ignores Ctrl-C, and its children would too.
    hear_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(command, preexec_fn=hear_ctrl_c, **pipes, **options)


def finish(process, status=0):
    try:
        output, _ = process.communicate(timeout=400)
    finally:
        process.kill()
    assert process.returncode == status, output
    assert "Traceback" not in output, output
    return output


def wait_for(condition, job=None):
    """Gives up early if the `job` that should bring it about has ended."""
    deadline = time.monotonic() + 180
    while not (result := condition()):
        assert job is None or job.poll() is None, job.stdout.read()
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return result


class Notes(Progress, list):
    """Keeps what a job says."""

    def note(self, text):
        self.append(text)


def use_clock(monkeypatch, **clock):
    """Replaces the retries' `time`."""
    monkeypatch.setattr("factory.storage.failures.time", SimpleNamespace(**clock))


def digests(folder, pattern="**/*"):
    return {
        path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.glob(pattern)
        if path.is_file() and path.name not in ("survey.json", "outputs.json")  # they hold times
    }


def in_torch(reference, metrics, images, **options):
    """The images' scores from the metrics' torch code, in one batch."""
    from factory.metrics.batched import score_batch

    pairs = [(image, reference) for image in images]
    columns = [score_batch(METRICS[name], pairs, **options) for name in metrics]
    return [dict(zip(metrics, row, strict=True)) for row in zip(*columns, strict=True)]


def network(name, **changes):
    from models.catalogue import ARCHITECTURES

    return ARCHITECTURES[name].create(ARCHITECTURES[name].settings(changes))


def size(model):
    return sum(parameter.numel() for parameter in model.parameters())


def options(**settings):
    return [part for key, value in settings.items() for part in ("--set", f"{key}={value}")]
