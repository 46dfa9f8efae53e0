"""Applies chains of distortions to one reference."""

from collections.abc import Callable, Mapping

from factory.basics.seeds import seed_for
from factory.distortions.base import Distorted
from factory.distortions.catalogue import DISTORTIONS
from factory.images.pixels import Pixels

Steps = tuple[tuple[str, int], ...]  # (distortion, level), in the order applied
Ladders = Mapping[str, Mapping[int, float]]  # parameters, by distortion and then by level

# Levels from this number up are not searched: `level - FIRST_DRAWN_LEVEL` indexes the parameters.
FIRST_DRAWN_LEVEL = 100
READY_MADE = 0  # the level of an image that the user brought, and that nothing can render


def step_seed(seed: int, reference: str, earlier: Steps, distortion: str) -> int:
    """Returns a step's seed. All levels share it, so the search measures the image that is kept."""
    return seed_for(seed, reference, earlier, distortion)


class Renderer:
    """Renders chains, caching the last one's steps so that sorted chains reuse shared prefixes."""

    def __init__(self, pixels: Pixels, reference: str, seed: int, ladders: Ladders) -> None:
        self._pixels = pixels
        self._reference = reference
        self._seed = seed
        self._ladders = ladders
        self._images: dict[Steps, Distorted] = {}
        self._prepared: dict[tuple[Steps, str], Callable[[float], Distorted]] = {}

    def render(self, steps: Steps) -> Distorted:
        self._images = {key: v for key, v in self._images.items() if key == steps[: len(key)]}
        starts = {(steps[:n], name) for n, (name, _) in enumerate(steps)}
        self._prepared = {key: v for key, v in self._prepared.items() if key in starts}
        return self._render(steps)

    def _render(self, steps: Steps) -> Distorted:
        if steps not in self._images:
            earlier = steps[:-1]
            (name, level) = steps[-1]
            ladder = self._ladders[name]
            distort: Callable[[float], Distorted] | None
            if level >= FIRST_DRAWN_LEVEL:
                distort = self._prepare(earlier, name, [ladder[level]])
            elif (earlier, name) in self._prepared:
                distort = self._prepared[earlier, name]
            else:
                searched = [ladder[n] for n in ladder if n < FIRST_DRAWN_LEVEL]
                distort = self._prepare(earlier, name, searched)
                self._prepared[earlier, name] = distort
            self._images[steps] = distort(ladder[level])
        return self._images[steps]

    def _prepare(
        self, earlier: Steps, name: str, parameters: list[float]
    ) -> Callable[[float], Distorted]:
        parent = self._render(earlier).pixels if earlier else self._pixels
        seed = step_seed(self._seed, self._reference, earlier, name)
        return DISTORTIONS[name].prepare(parent, parameters, seed)
