"""Full-reference scores of files: against one reference, or of two folders paired by name."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from factory import images
from factory.basics.errors import BadImage, FactoryError
from factory.basics.threads import one_core_each
from factory.collection.walking import find_all
from factory.images.pixels import Pixels
from factory.labels.panel import Judge, Panel
from factory.metrics.catalogue import are_built_in
from factory.storage import prefetched, redact

Named = tuple[str, images.Readable | images.Held]


class Pair(NamedTuple):
    image: Named
    reference: Named


class Compared(NamedTuple):
    pair: Pair
    scores: dict[str, float]
    error: str | None = None
    pixels: tuple[Pixels, Pixels] | None = None  # of the image and its reference


def find_pairs(reference: str, paths: Sequence[str]) -> tuple[list[Pair], list[str]]:
    """The pairs, and what is wrong with whatever is in none."""
    problems: list[str] = []

    def found(path: str) -> dict[str, Named]:
        """By their names below the folder."""
        files: dict[str, Named] = {}
        for name, file in find_all(path):
            if isinstance(file, FactoryError):
                problems.append(str(file))
            else:
                files[name.removeprefix(redact(path).rstrip("/"))[1:] or file.name] = name, file
        return files

    if not (references := found(reference)):
        raise FactoryError(problems[0])
    if (only := next(iter(references.values())))[0] == redact(reference):
        return [Pair(image, only) for path in paths for image in found(path).values()], problems
    by_stem, pairs = defaultdict(list), []
    for name, named in references.items():
        by_stem[_stem(name)].append(named)
    for path in paths:
        for name, image in found(path).items():
            partners = [references[name]] if name in references else by_stem[_stem(name)]
            if len(partners) == 1:
                pairs.append(Pair(image, partners[0]))
            elif partners:
                problems.append(f"{image[0]}: could belong to {partners[0][0]} or {partners[1][0]}")
            else:
                problems.append(f"{image[0]}: has no partner in {redact(reference)}")
    used = {pair.reference for pair in pairs}
    problems += [f"{each[0]}: has no partner" for each in references.values() if each not in used]
    return pairs, problems


def compare_pairs(
    pairs: Sequence[Pair],
    metrics: Sequence[str],
    judges: Mapping[str, Judge],
    chroma_table: np.ndarray | None = None,
) -> Iterator[Compared]:
    """In order, on every core. If all share one reference, a fault of that is an error."""

    def prepare(reference: images.Readable | images.Held) -> tuple[Pixels, Panel]:
        pristine = images.load(reference)
        try:
            return pristine, Panel(pristine, metrics, judges, chroma_table)
        except BadImage as error:
            raise BadImage(f"{reference}: {error}") from None

    def compare(pair: Pair) -> Compared:
        try:
            pristine, panel = shared or prepare(pair.reference[1])
            image = images.load(pair.image[1])
        except FactoryError as error:
            return Compared(pair, {}, str(error))
        try:
            return Compared(pair, panel.score(image), None, (image, pristine))
        except BadImage as error:
            return Compared(pair, {}, f"{pair.image[0]}: {error}")

    references = {pair.reference[1] for pair in pairs}
    shared = prepare(*references) if len(references) == 1 else None
    with one_core_each(len(pairs) if are_built_in(metrics) else 1) as threads:
        yield from prefetched(compare, pairs, threads)


def _stem(name: str) -> str:
    stem = name.rpartition(".")[0] if images.has_image_suffix(name) else name
    return unicodedata.normalize("NFC", stem).casefold()
