"""Made `0.2.0.tar.xz`. Only a checkout of that release can run it again:

    PYTHONPATH=CHECKOUT python make_0_2_0.py CHECKOUT EMPTY_FOLDER ARCHIVE

The photographs are crops of scikit-image's, which are in the public domain or CC0.
"""

import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tarfile
from contextlib import chdir
from pathlib import Path

import safetensors.numpy
import skimage.data
from PIL import Image

from tests.gate import MID_EPOCH, Gate
from tests.s3_server import S3Server
from tests.support import tar, wait_for

CHECKOUT, WORK, ARCHIVE = (Path(argument).absolute() for argument in sys.argv[1:])
FAST = "--preset", "fast", "--workers", "1", "--set", "batch_size=4"
FAST += "--set", "checkpoint_minutes=0"
LARGE = "--model", "large", "--workers", "1", "--set", "epochs=2"


def start(job, *arguments, **options):
    return subprocess.Popen([sys.executable, CHECKOUT / f"jobs/{job}.py", *arguments], **options)


def run(job, *arguments):
    process = start(job, *arguments, stdout=subprocess.PIPE)
    output, _ = process.communicate()
    assert process.returncode == 0
    return output


def interrupt(gate, when, job, *arguments):
    process = start(job, *arguments, env=os.environ | gate.variables(f"jobs/{job}.py"))
    wait_for(when, process)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130


def new_gate(name, place, passes):
    (folder := WORK / "gates" / name).mkdir(parents=True)
    return Gate(folder, place, passes)


def make_datasets():
    Path("photos").mkdir()
    for name in ("astronaut", "coffee", "rocket", "chelsea"):
        crop = Image.fromarray(getattr(skimage.data, name)()[100:276, 150:326])
        crop.save(f"photos/{name}.jpg", quality=85)
    run("build", "photos", "camera", "--recipe", "camera", "--sample", "6")
    run("publish", "camera", "parquet", "--format", "parquet")


def make_runs():
    gate = new_gate("fast", MID_EPOCH, passes=2)
    interrupt(gate, lambda: gate.holding(1), "train", "camera", "fast", *FAST)
    run("train", "camera", "fast-undisturbed", *FAST)
    shutil.copy("fast-undisturbed/results.json", "fast-results.json")
    shutil.rmtree("fast-undisturbed")

    run("train", "camera", "large", *LARGE)
    shutil.rmtree("large/cache")
    Path("large-scores.jsonl").write_bytes(run("score", "photos", "--model", "./large", "--json"))
    blanks = {
        str(file): blank_shipped_tensors(file) for file in Path("large").glob("*.safetensors")
    }
    Path("blanks.json").write_text(json.dumps(blanks))


def blank_shipped_tensors(file):
    """They alone are over 3 MB. The test puts them back, and checks the file's SHA-256."""
    content = file.read_bytes()
    blanks = {"sha256": hashlib.sha256(content).hexdigest(), "tensors": {}}
    shipped = safetensors.numpy.load_file(CHECKOUT / "models/weights/default.safetensors")
    for name, array in shipped.items():
        while array.nbytes > 4096 and array.any() and (at := content.find(array.tobytes())) >= 0:
            content = content[:at] + bytes(array.nbytes) + content[at + array.nbytes :]
            blanks["tensors"][at] = name
    file.write_bytes(content)
    return blanks


def make_scoring_job_and_selection():
    """Their input is on S3, where a file's address and version are the same on every machine."""
    photos = {path.name: path.read_bytes() for path in sorted(Path("photos").iterdir())}
    shutil.copytree("photos", "collection")
    for name in ("first.tar", "second.tar"):
        Path("collection", name).write_bytes(tar(photos))
    with S3Server() as server:
        os.environ.update(server.environment)
        url = server.hold("collection", "team/collection")["s3"]
        run("score", url, "--out", "scores.parquet", "--faults")
        run("select", "scores.parquet", "selection", "--best", "0.5")
        gate = new_gate("scoring", "factory.collection.tars:TarSource.scan", passes=1)

        def is_halfway():
            return gate.holding(1) and list(Path("stopped.csv.state").glob("parts/*/*.done"))

        interrupt(gate, is_halfway, "score", url, "--out", "stopped.csv", "--workers", "1")


def anonymous(member):
    """Ray's own folder and the survey's cache describe the machine, and are no format."""
    if "/ray" in member.name or member.name.endswith(("survey.json", "/gates")):
        return None
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
with chdir(WORK):
    make_datasets()
    make_runs()
    make_scoring_job_and_selection()
    with tarfile.open(ARCHIVE, "w:xz", preset=9) as archive:
        archive.add(".", filter=anonymous)
