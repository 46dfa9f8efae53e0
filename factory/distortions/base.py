"""What a distortion is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from factory.distortions.encodings import PNG, Encoding
from factory.images.pixels import Pixels, checked

Output = Pixels | bytes
Apply = Callable[[Pixels, float, int], Output]


class Distorted:
    """A distortion's result, as pixels and as stored bytes. Each is derived only if asked for."""

    def __init__(self, output: Output, encoding: Encoding, pixels: Pixels | None = None) -> None:
        self._output = output
        self.encoding = encoding
        if pixels is not None:
            self.pixels = pixels

    @cached_property
    def pixels(self) -> Pixels:
        output = self._output
        return checked(self.encoding.decode(output) if isinstance(output, bytes) else output)

    @cached_property
    def content(self) -> bytes:
        return self._output if isinstance(self._output, bytes) else PNG.encode(self.pixels)


@dataclass(frozen=True, eq=False)
class Distortion:
    """One type of distortion. `apply(image, parameter, seed)` returns pixels or a codec's stream.

    `parameters` runs from mildest to strongest. `sweep(image, parameters)` is for a codec that
    can produce all its streams from one encode.
    """

    name: str
    parameters: Sequence[float]
    apply: Apply
    encoding: Encoding = PNG
    libraries: tuple[str, ...] = ("numpy",)  # whose versions decide the pixels
    sweep: Callable[[Pixels, Sequence[float]], dict[float, bytes]] | None = None
    sees_colour: bool = False  # its levels are measured in colour, not in grey
    may_be_costly: bool = False  # so the search calls it as seldom as it can

    def prepare(
        self, image: Pixels, ladder: Sequence[float], seed: int
    ) -> Callable[[float], Distorted]:
        """Returns a function that distorts `image` by any one of the parameters in `ladder`."""
        if self.sweep:
            streams = self.sweep(image, ladder)
            return lambda parameter: Distorted(streams[parameter], self.encoding)
        return lambda parameter: Distorted(self.apply(image, parameter, seed), self.encoding)


def geometric(first: float, last: float, count: int, *, none: float | None = None) -> list[float]:
    """Returns a geometric series of parameters, preceded by `none`, which changes nothing."""
    # Six digits read well, and hide the last-bit differences between machines' `pow`.
    values = [float(f"{value:.6g}") for value in np.geomspace(first, last, count)]
    return values if none is None else [none, *values]
