"""The metrics and the whole build, beside piq 0.8.0, on one core. `make benchmark` runs it."""

from functools import partial

import click

from benchmarks.common import (
    build_one,
    cpu_seconds,
    in_new_process,
    median_cpu_seconds,
    peak_megabytes,
    photograph,
)
from factory.basics.threads import limit_threads
from factory.distortions.catalogue import DISTORTIONS
from factory.distortions.encodings import PNG
from factory.distortions.renderer import Renderer
from factory.images.pixels import Pixels
from factory.metrics import Scorer
from factory.metrics.catalogue import DEFAULT_METRICS
from factory.recipes import load_recipe
from factory.recipes.variants import variants


def time_metrics(reference: Pixels) -> float:
    """Prints each ratio, and returns the seconds that piq takes for three of a build's metrics."""
    import piq
    import torch

    from factory.metrics.batched import channels_first, score_batch
    from factory.metrics.catalogue import METRICS

    limit_threads(1)
    distorted = DISTORTIONS["jpeg"].prepare(reference, [20], 0)(20).pixels
    x, y = (channels_first([image]) / 255 for image in (reference, distorted))
    rivals = {
        "ms_ssim": piq.multi_scale_ssim,
        "iw_ssim": piq.information_weighted_ssim,
        "dss": piq.dss,
        "haarpsi": piq.haarpsi,
        "mdsi": piq.mdsi,
        "ms_gmsdc": partial(piq.multi_scale_gmsd, chromatic=True),
    }
    total = 0.0
    for name, rival in rivals.items():
        with torch.inference_mode():
            theirs, kernel, batched = median_cpu_seconds(
                partial(rival, y, x),
                partial(Scorer(reference, [name]).score, distorted),
                partial(score_batch, METRICS[name], [(distorted, reference)] * 2),
            )
        batched /= 2
        total += theirs if name in DEFAULT_METRICS else 0
        print(
            f"  {name:8} piq {theirs * 1e3:6.1f} ms   kernel {kernel * 1e3:5.2f} ms "
            f"({theirs / kernel:.0f}x)   torch {batched * 1e3:5.1f} ms ({theirs / batched:.1f}x)"
        )
    return total


def time_build(pixels: Pixels) -> tuple[float, float, float]:
    """An actor's CPU seconds an image for one reference, its codecs' share, and its memory."""
    recipe = load_recipe("exploration2")
    build_one(pixels, load_recipe("exploration2", sample=2))  # an actor imports only once
    whole, facts = build_one(pixels, recipe)
    reference = facts.reference
    renderer = Renderer(pixels, reference.id, recipe.seed, facts.parameters())
    codecs = 0.0
    for steps in variants(recipe, reference.id):
        if DISTORTIONS[steps[-1][0]].encoding is PNG:
            codecs += cpu_seconds(partial(PNG.encode, renderer.render(steps).pixels))
        else:
            codecs += cpu_seconds(lambda steps=steps: renderer.render(steps).pixels)
    return whole / facts.reference.images, codecs / facts.reference.images, peak_megabytes()


@click.command()
@click.argument("small", required=False)
@click.argument("large", required=False)
def main(small: str | None, large: str | None) -> None:
    """SMALL and LARGE are photographs for 512x512 and 1024x768."""
    for where, width, height in ((small, 512, 512), (large, 1024, 768)):
        print(f"{width}x{height}")
        reference = photograph(where, width, height)
        piq_seconds = time_metrics(reference)
        whole, codecs, megabytes = in_new_process(time_build, reference)
        for title, seconds in (("whole build", whole), ("codecs alone", codecs)):
            share = seconds / piq_seconds
            print(f"  {title:12} {seconds * 1e3:5.1f} ms an image, {share:.1%} of piq's three")
        print(f"  the build takes {whole / codecs:.2f} times its codecs' time")
        print(f"  the build's peak memory: {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
