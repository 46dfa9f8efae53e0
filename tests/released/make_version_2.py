"""Made `version-2.tar.xz`. Only a checkout of that release can run it again:

    PYTHONPATH=CHECKOUT python make_version_2.py CHECKOUT EMPTY_FOLDER ARCHIVE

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
import threading
import time
from contextlib import chdir
from http.server import ThreadingHTTPServer
from pathlib import Path

import safetensors.numpy
import skimage.data
from PIL import Image
from tests.storage.conftest import Handler

from tests.support import tar

CHECKOUT, WORK, ARCHIVE = (Path(argument).absolute() for argument in sys.argv[1:])
# With `from_chains=false` few weights learn, which keeps the archive small.
TUNING = ["--init", "default", "--epochs", "2", "--workers", "1", "--set", "from_chains=false"]
TUNING += ["--set", "batch_size=4", "--set", "epoch_steps=100"]


def start(job, *arguments):
    return subprocess.Popen([sys.executable, CHECKOUT / "jobs" / f"{job}.py", *arguments])


def run(job, *arguments):
    assert start(job, *arguments).wait() == 0


def interrupt(when, job, *arguments):
    process = start(job, *arguments)
    while not when():
        assert process.poll() is None
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130


def make_datasets():
    Path("photos").mkdir()
    for name in ("astronaut", "coffee", "rocket", "chelsea"):
        crop = Image.fromarray(getattr(skimage.data, name)()[100:276, 150:326])
        crop.save(f"photos/{name}.jpg", quality=85)
    run("build", "photos", "camera", "--recipe", "camera", "--sample", "8")
    run("publish", "camera", "parquet", "--format", "parquet")


def make_run():
    checkpoint = Path("from-default/checkpoint.safetensors")

    def is_halfway():
        return checkpoint.exists() and b"optimiser/" in checkpoint.read_bytes()

    interrupt(is_halfway, "train", "camera", "from-default", *TUNING)
    blank_shipped_tensors(checkpoint)


def blank_shipped_tensors(checkpoint):
    """They alone are over 3 MB. The test puts them back, and checks the file's SHA-256."""
    content = checkpoint.read_bytes()
    blanks = {"sha256": hashlib.sha256(content).hexdigest(), "tensors": {}}
    shipped = safetensors.numpy.load_file(CHECKOUT / "models/weights/default.safetensors")
    for name, array in shipped.items():
        while array.nbytes > 4096 and array.any() and (at := content.find(array.tobytes())) >= 0:
            content = content[:at] + bytes(array.nbytes) + content[at + array.nbytes :]
            blanks["tensors"][at] = name
    checkpoint.write_bytes(content)
    Path("blanks.json").write_text(json.dumps(blanks))


class Stalling(Handler):
    def do_GET(self):
        if self.server.stalls and "/second.tar" in self.path:
            self.server.has_stalled.set()
            time.sleep(600)
        self.answer()


def make_scoring_job():
    """Its input is on S3, where a file's address and version are the same on every machine."""
    photos = {path.name: path.read_bytes() for path in sorted(Path("photos").iterdir())}
    shutil.copytree("photos", "collection")
    shutil.copytree("photos", "collection/unscored")
    for name in ("first.tar", "second.tar"):
        Path("collection", name).write_bytes(tar(photos))
    server = ThreadingHTTPServer(("127.0.0.1", 0), Stalling)
    files = filter(Path.is_file, Path("collection").rglob("*"))
    server.objects = {f"team/{file}": file.read_bytes() for file in files}
    server.failures, server.locked, server.allowed = [], set(), "team/"
    server.signed, server.refuses_signed = [], None
    server.stalls, server.has_stalled = False, threading.Event()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    os.environ["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{server.server_port}"
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_DEFAULT_REGION"):
        os.environ[name] = "test"
    arguments = "score", "s3://bucket/team/collection", "--workers", "1", "--out"
    run(*arguments, "undisturbed.csv")
    shutil.rmtree("undisturbed.csv.state")
    server.stalls = True
    interrupt(server.has_stalled.is_set, *arguments, "scores.csv")


def anonymous(member):
    """Ray's own folder and the survey's cache describe the machine, and are no format."""
    if "/ray" in member.name or member.name.endswith("survey.json"):
        return None
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
with chdir(WORK):
    make_datasets()
    make_run()
    make_scoring_job()
    with tarfile.open(ARCHIVE, "w:xz", preset=9) as archive:
        archive.add(".", filter=anonymous)
