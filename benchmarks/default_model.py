"""The shipped models' times on one core, decoding included, as `score` runs them."""

import shutil
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import click
import numpy as np

import models
from benchmarks.common import in_new_process, median_cpu_seconds, photograph, wall_seconds
from factory import images
from factory.basics.process import prepare_process
from factory.basics.threads import limit_threads
from factory.distortions.encodings import pillow_encode


def compare(files: dict[str, bytes]) -> None:
    prepare_process()
    limit_threads(1)
    rivals = {name: models.load(name, use_gpu=False) for name in ("default", "photo-2", "large")}
    rivals["default in torch"] = models.TrainedModel(rivals["default"].file, None, "cpu:0")

    def score(model: models.TrainedModel, content: bytes) -> float:
        return model.score(images.decode_to_view(content, "", model.max_side)[0])

    for size, content in files.items():
        times = median_cpu_seconds(*(partial(score, model, content) for model in rivals.values()))
        for name, seconds in zip(rivals, times, strict=True):
            print(f"{size}, {name}: {seconds * 1e3:.0f} ms, {seconds / times[0]:.2f} of default's")


@click.command(help=__doc__)
@click.argument("where", metavar="[PHOTOGRAPH]", required=False)
def main(where: str | None) -> None:
    sizes = {"512x512": (512, 512), "12 megapixels": (4000, 3000)}
    grain = np.random.default_rng(0).normal(0, 3, (3000, 4000, 1))  # as a camera's file has
    pictures = {title: photograph(where, *size) for title, size in sizes.items()}
    pictures["12 megapixels"] = (pictures["12 megapixels"] + grain).clip(0, 255).astype(np.uint8)
    files = {title: pillow_encode(each, "JPEG", quality=90) for title, each in pictures.items()}
    in_new_process(compare, files)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "one.jpg")
        file.write_bytes(files["512x512"])
        command = sys.executable, Path(__file__).parent.parent / "jobs/score.py", file
        seconds = statistics.median(wall_seconds(*command) for _ in range(5))
        print(f"one image from a cold command: {seconds:.2f} s")
        three = [shutil.copy(file, Path(folder, f"{number}.jpg")) for number in range(3)]
        command = *command[:2], *three
        rounds = [
            (wall_seconds(*command), wall_seconds(*command, "--out", Path(folder, f"{n}.csv")))
            for n in range(7)
        ]
        printed, written = map(statistics.median, zip(*rounds, strict=True))
        print(
            f"three images: {printed:.2f} s printed, {written / printed:.2f} times that with --out"
        )


if __name__ == "__main__":
    main()
