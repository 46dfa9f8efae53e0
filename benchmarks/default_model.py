"""`score` against the same network in plain float32 PyTorch, on one core, decoding included."""

import io
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import click
import numpy as np
import torch
from PIL import Image
from torch import nn

import models
from benchmarks.common import in_new_process, median_cpu_seconds, photograph, wall_seconds
from factory import images
from factory.basics.process import prepare_process
from factory.basics.threads import limit_threads
from factory.distortions.encodings import pillow_encode


def plain_model() -> models.TrainedModel:
    """As it would be written first: channels first, and a normalisation after each convolution."""
    model = models.load(use_gpu=False)
    network = model.network.to(memory_format=torch.contiguous_format)
    model._engine = None
    for block in network.features.backbone:
        for n, layer in enumerate(block.layers):
            if hasattr(layer, "weight"):
                block.layers[n] = nn.Sequential(layer, nn.BatchNorm2d(len(layer.weight), eps=1e-12))
    for first in (network.features.backbone, network.features.stages[0]):
        first.register_forward_pre_hook(lambda _, inputs: inputs[0].contiguous())
    network.eval()
    return model


def compare(files: dict[str, bytes]) -> None:
    limit_threads(1)
    ours = models.load(use_gpu=False)
    plain = plain_model()
    tuned = models.load(use_gpu=False)
    tuned._engine = None

    def by_pillow(model: models.TrainedModel, content: bytes) -> float:
        return model.score(np.array(Image.open(io.BytesIO(content))))

    def as_score_does(content: bytes) -> float:
        return ours.score(images.decode_to_view(content, "", ours.max_side)[0])

    def timed(rival: models.TrainedModel, title: str) -> None:
        for size, content in files.items():
            theirs, own = median_cpu_seconds(
                partial(by_pillow, rival, content), partial(as_score_does, content)
            )
            difference = abs(by_pillow(rival, content) - as_score_does(content))
            print(
                f"{size}: {own * 1e3:.0f} ms, {own / theirs:.0%} of {title} "
                f"({theirs * 1e3:.0f} ms); the scores differ by {difference:.2f}"
            )

    timed(plain, "plain PyTorch")
    prepare_process()
    timed(tuned, "our own torch path")

    def by_name(name: str) -> partial[float]:
        model = models.load(name, use_gpu=False)
        return partial(lambda: model.score(images.decode(files["512x512"])))

    former, default, large = median_cpu_seconds(*map(by_name, ("photo-1", "default", "large")))
    print(f"512x512: default takes {default / former:.2f} times as long as photo-1")
    print(f"512x512: large takes {large * 1e3:.0f} ms, {large / default:.1f} times default's")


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


if __name__ == "__main__":
    main()
