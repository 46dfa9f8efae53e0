"""Made `version-1.tar.xz`. Only a checkout of that release can run it again:

    python make_version_1.py CHECKOUT EMPTY_FOLDER ARCHIVE

The photographs are crops of scikit-image's, which are in the public domain or CC0.
"""

import json
import signal
import subprocess
import sys
import tarfile
import time
from contextlib import chdir
from pathlib import Path

import skimage.data
from PIL import Image, PngImagePlugin

CHECKOUT, WORK, ARCHIVE = (Path(argument).absolute() for argument in sys.argv[1:])
SMALL = ["--model", "twoscale", "--set", "widths=[4,4,4]", "--epochs", "2"]
BRIEF = ["--workers", "1", "--set", "batch_size=4", "--set", "epoch_steps=20", "--set", "side=112"]


def start(job, *arguments):
    command = [sys.executable, CHECKOUT / "jobs" / f"{job}.py", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def run(job, *arguments):
    process = start(job, *arguments)
    output, _ = process.communicate()
    assert process.returncode == 0
    return output


def interrupt(when, *arguments):
    process = start("train", *arguments)
    while not when():
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130


def write_photographs():
    Path("photos").mkdir()
    for name in ("astronaut", "coffee", "rocket"):
        crop = Image.fromarray(getattr(skimage.data, name)()[100:276, 150:326])
        crop.save(f"photos/{name}.jpg", quality=85)
    # The release ignored this chunk.
    linear = PngImagePlugin.PngInfo()
    linear.add(b"gAMA", (100_000).to_bytes(4))
    cat = Image.fromarray(skimage.data.chelsea()[60:236, 120:296])
    cat.quantize(16).save("photos/linear.png", pnginfo=linear)


def make():
    write_photographs()
    Path("codecs.toml").write_text(
        'targets = [80, 60, 40]\n[[chains]]\nsteps = [{ distortion = ["jpeg", "jp2k"] }]\n'
    )
    run("build", "photos", "images", "--recipe", "codecs.toml")
    run("build", "photos", "wide", "--recipe", "wide", "--sample", "8", "--store", "recipes")
    for form in ("webdataset", "parquet"):
        run("publish", "images", form, "--format", form)
    run("train", "images", "finished", *SMALL, *BRIEF)
    begun = Path("from-default/checkpoint.safetensors").exists
    interrupt(begun, "images", "from-default", "--init", "default", "--epochs", "1", *BRIEF)
    checkpoint = Path("halfway/checkpoint.safetensors")

    def is_halfway():
        return checkpoint.exists() and b"optimiser/" in checkpoint.read_bytes()

    interrupt(is_halfway, "images", "halfway", *SMALL, *BRIEF)
    scores = {
        model: json.loads(run("score", "photos/coffee.jpg", "--model", model, "--json"))["score"]
        for model in ("finished", "default", "eonss")
    }
    Path("scores.json").write_text(json.dumps(scores))


def anonymous(member):
    """Ray's own folder and the survey's cache describe the machine, and are no format."""
    if "/ray" in member.name or member.name.endswith("survey.json"):
        return None
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
with chdir(WORK):
    make()
    with tarfile.open(ARCHIVE, "w:xz", preset=9) as archive:
        archive.add(".", filter=anonymous)
