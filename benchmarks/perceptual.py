"""The cost of `perceptual` on one core, beside that of a whole image of `exploration2`."""

from functools import partial

from benchmarks.common import build_benchmark, build_one, median_cpu_seconds
from factory.basics.threads import limit_threads
from factory.distortions.catalogue import DISTORTIONS
from factory.images.pixels import Pixels
from factory.metrics import Scorer
from factory.recipes import Recipe


@build_benchmark
def main(recipe: Recipe, reference: Pixels) -> None:
    """Each is timed with the reference's share of the work done beforehand, and without."""
    image = DISTORTIONS["jpeg"].prepare(reference, [30], 0)(30).pixels
    scorers = {name: Scorer(reference, [name]) for name in ("resnet_dc", "perceptual")}
    limit_threads(1)
    seconds, facts = build_one(reference, recipe)
    built = seconds / facts.reference.images
    print(f"a built image: {built * 1e3:.1f} ms")
    for name, scorer in scorers.items():
        prepared, alone = median_cpu_seconds(
            partial(scorer.score, image), lambda name=name: Scorer(reference, [name]).score(image)
        )
        print(f"{name}: {prepared * 1e3:.1f} ms, {prepared / built:.2f}x", end="; ")
        print(f"with its reference {alone * 1e3:.1f} ms, {alone / built:.2f}x")


if __name__ == "__main__":
    main()
