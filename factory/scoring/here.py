"""Scores files on all of this machine's cores, without Ray."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from factory import images
from factory.basics.errors import FactoryError
from factory.basics.threads import one_core_each, reuse_freed_memory, usable_cores
from factory.images.pixels import Pixels
from factory.scoring.judge import BlindJudge, judged
from factory.storage import Location, prefetched

Found = tuple[str, Location | images.Held | FactoryError]  # with its name


class ScoredImage(NamedTuple):
    name: str
    image: Pixels  # at its viewing size
    score: float
    faults: dict[str, float]


def score_here(
    files: Iterable[Found], judge: BlindJudge, with_faults: bool = False
) -> Iterator[ScoredImage | FactoryError]:
    """In their order."""

    def score(found: Found) -> ScoredImage | FactoryError:
        name, file = found
        if isinstance(file, FactoryError):
            return file
        if file.name.lower().endswith(".parquet"):
            return FactoryError(f"{file}: a table of images is scored with --out")
        try:
            image = images.load_to_view(file, judge.max_side)
        except FactoryError as error:
            return error
        return ScoredImage(name, image, *judged(judge, image, with_faults))

    reuse_freed_memory()
    files = iter(files)
    first = list(islice(files, usable_cores()))
    with one_core_each(len(first)) as threads:
        yield from prefetched(score, chain(first, files), threads)
