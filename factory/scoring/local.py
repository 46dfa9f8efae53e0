"""Scores images on all of this machine's cores, without Ray."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from factory import images
from factory.basics.errors import FactoryError
from factory.basics.threads import share_cores, usable_cores
from factory.images.pixels import Pixels
from factory.scoring.blind_model import BlindModel, score_or_assess
from factory.storage import prefetched


class ScoredImage(NamedTuple):
    """One image with its score."""

    name: str
    image: Pixels  # an RGB uint8 array, at the size at which it was scored
    score: float
    faults: dict[str, float]
    note: str | None  # a warning, if the score is unreliable


def score_locally(
    found: Iterable[images.EncodedImage | images.InMemoryImage | FactoryError],
    model: BlindModel,
    with_faults: bool = False,
) -> Iterator[ScoredImage | FactoryError]:
    """Scores the images on threads, and yields each result or error in the input's order."""

    def score_one(
        file: images.EncodedImage | images.InMemoryImage | FactoryError,
    ) -> ScoredImage | FactoryError:
        if isinstance(file, FactoryError):
            return file
        try:
            view = images.load_to_view(file, model.max_side)
        except FactoryError as error:
            return error
        score, faults = score_or_assess(model, view.pixels, with_faults)
        return ScoredImage(str(file), view.pixels, score, faults, view.note)

    found = iter(found)
    first = list(islice(found, usable_cores()))
    with share_cores(len(first)) as threads:
        yield from prefetched(score_one, chain(first, found), threads)
