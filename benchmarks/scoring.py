"""`score` against the same network in plain PyTorch, its memory, and the time of `--help`."""

import statistics
import sys
import tempfile
from pathlib import Path

import click
import torch
from torch.nn import functional

import models
from benchmarks.common import (
    in_new_process,
    median_cpu_seconds,
    peak_megabytes,
    photograph,
    wall_seconds,
)
from factory.basics.process import prepare_process
from factory.basics.threads import limit_threads
from factory.distortions.encodings import pillow_encode
from factory.images.pixels import Pixels
from jobs import score
from models.networks import eonss
from models.parts.gdn import Gdn


def plain_score(layers: list[torch.nn.Module], image: Pixels) -> float:
    """All patches as one contiguous batch, with GDN as a 1×1 convolution."""
    x = torch.from_numpy(image).permute(2, 0, 1).float() / 255
    tops, lefts = (range(0, length - eonss.SIDE, eonss.STRIDE) for length in x.shape[1:])
    x = torch.stack([x[:, t : t + eonss.SIDE, n : n + eonss.SIDE] for t in tops for n in lefts])
    with torch.no_grad():
        for layer in layers:
            if isinstance(layer, Gdn):
                x = (
                    x
                    / functional.conv2d(
                        x * x, layer.gamma.T[..., None, None].contiguous(), layer.beta
                    ).sqrt()
                )
            else:
                x = layer(x)
    return x.mean().item()


def compare(model: str, image: Pixels) -> None:
    limit_threads(1)
    ours, plain = (models.load(model).network for _ in range(2))
    plain.to(memory_format=torch.contiguous_format)
    layers = [layer for layer in plain.modules() if not list(layer.children())]
    (theirs,) = median_cpu_seconds(lambda: plain_score(layers, image))
    prepare_process()  # as `score` does
    with torch.inference_mode():
        theirs_tuned, tuned = median_cpu_seconds(
            lambda: plain_score(layers, image), lambda: ours.predict(image)
        )
        difference = abs(ours.predict(image) - plain_score(layers, image))
    print(
        f"1024x1024: plain {theirs * 1e3:.0f} ms, ours {tuned * 1e3:.0f} ms: {theirs / tuned:.1f}x"
    )
    print(f"  with our allocator setting for both: {theirs_tuned / tuned:.1f}x")
    print(f"  the raw scores differ by {difference:.1g}")


def score_file(model: str, path: str) -> float:
    score.command([path, "--model", model], standalone_mode=False)
    return peak_megabytes()


@click.command()
@click.argument("model")
@click.argument("where", metavar="[PHOTOGRAPH]", required=False)
def main(model: str, where: str | None) -> None:
    """MODEL is an EONSS."""
    in_new_process(compare, model, photograph(where, 1024, 1024))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.jpg")
        path.write_bytes(pillow_encode(photograph(where, 8660, 5774), "JPEG"))
        print(f"50 megapixels: peak {in_new_process(score_file, model, str(path)):.0f} MB")
    command = Path(sys.executable).with_name("iqa-factory")
    print(f"--help: {statistics.median(wall_seconds(command, '--help') for _ in range(5)):.2f} s")


if __name__ == "__main__":
    main()
