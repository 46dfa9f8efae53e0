"""Full-reference scores of files: against one reference, or of two folders paired by name."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import starmap
from typing import NamedTuple

import numpy as np

from factory import images
from factory.basics.errors import BadImage, FactoryError
from factory.basics.progress import Progress
from factory.basics.threads import share_cores
from factory.collection.pairing import Partners
from factory.collection.walking import find_all
from factory.images.full_depth import FullDepth, load_full_depth
from factory.images.pixels import Pixels
from factory.labels.method_scorer import MethodScorer, QualityModel
from factory.metrics.catalogue import are_built_in, fetch_weights
from factory.metrics.on_gpu import GpuMetrics, Scores
from factory.scoring.conventions import EXACT_METRICS, Conventions
from factory.storage import prefetched, redact

NamedImage = tuple[str, images.EncodedImage | images.InMemoryImage]
_Reference = tuple[FullDepth, FullDepth, MethodScorer]  # whole, and cropped
_MOST_WARNINGS = 3


class ImagePair(NamedTuple):
    image: NamedImage
    reference: NamedImage


class PairScores(NamedTuple):
    pair: ImagePair
    scores: dict[str, float]
    error: str | None = None
    pixels: tuple[Pixels, Pixels] | None = None  # the image, then its reference
    is_deep: bool = False  # one of them has more than eight bits
    warning: str | None = None


class Pairing(NamedTuple):
    pairs: list[ImagePair]
    problems: list[str]  # about the files that are in no pair
    are_folders: bool


def find_pairs(reference: str, paths: Sequence[str], strip_suffix: str = "") -> Pairing:
    """Pairs images with their references. Matching ignores `strip_suffix` at the end of a stem."""
    problems: list[str] = []

    def found(path: str) -> dict[str, NamedImage]:
        """Returns the images under `path`, keyed by their relative names."""
        files: dict[str, NamedImage] = {}
        for name, file in find_all(path):
            if isinstance(file, FactoryError):
                problems.append(str(file))
            else:
                files[name.removeprefix(redact(path).rstrip("/"))[1:] or file.name] = name, file
        return files

    references = found(reference)
    if not references:
        raise FactoryError(problems[0])
    only = next(iter(references.values()))
    if only[0] == redact(reference):
        pairs = [ImagePair(image, only) for path in paths for image in found(path).values()]
        return Pairing(pairs, problems, are_folders=False)
    by_name = Partners(references, strip_suffix)
    pairs = []
    for path in paths:
        for name, image in found(path).items():
            partners = [references[partner] for partner in by_name.of(name)]
            if len(partners) == 1:
                pairs.append(ImagePair(image, partners[0]))
            elif partners:
                problems.append(f"{image[0]}: could belong to {partners[0][0]} or {partners[1][0]}")
            else:
                problems.append(f"{image[0]}: has no partner in {redact(reference)}")
    used = {pair.reference for pair in pairs}
    problems += [f"{each[0]}: has no partner" for each in references.values() if each not in used]
    return Pairing(pairs, problems, are_folders=True)


def compare_pairs(
    pairs: Sequence[ImagePair],
    metrics: Sequence[str],
    models: Mapping[str, QualityModel],
    chroma_table: np.ndarray | None,
    conventions: Conventions,
    progress: Progress,
) -> Iterator[PairScores]:
    """Scores the pairs on all cores, and yields the results in order.

    A bad image fails only its own pair, but a bad reference that all pairs share raises an error.
    """

    def prepare(file: images.EncodedImage | images.InMemoryImage) -> _Reference:
        reference = load_full_depth(file, conventions.as_stored)
        try:
            cropped = conventions.cropped(reference)
            return (
                reference,
                cropped,
                MethodScorer(cropped.pixels, gpu.others, models, chroma_table),
            )
        except BadImage as error:
            raise BadImage(f"{file}: {error}") from None

    def compare(pair: ImagePair) -> PairScores:
        try:
            whole, reference, scorer = shared or prepare(pair.reference[1])
            image = load_full_depth(pair.image[1], conventions.as_stored)
        except FactoryError as error:
            return PairScores(pair, {}, str(error))
        try:
            conventions.check_sizes(image, whole)
            warning = conventions.lost_metadata(image, whole)
            image = conventions.cropped(image)
            scores = scorer.score(image.pixels)
        except BadImage as error:
            return PairScores(pair, {}, f"{pair.image[0]}: {error}")
        if conventions.needs_floats(image, reference):
            scores |= conventions.exact_scores(image, reference, metrics)
        is_deep = image.values is not None or reference.values is not None
        return PairScores(pair, scores, None, (image.pixels, reference.pixels), is_deep, warning)

    def completed(result: PairScores, more: Scores | BadImage) -> PairScores:
        if isinstance(more, BadImage):
            return PairScores(result.pair, {}, f"{result.pair.image[0]}: {more}")
        scores = result.scores | more
        return result._replace(scores={n: scores[n] for n in (*metrics, *models) if n in scores})

    fetch_weights(metrics, progress)
    gpu = GpuMetrics(metrics)
    references = {pair.reference[1] for pair in pairs}
    shared = prepare(*references) if len(references) == 1 else None
    rounding = [name for name in (*metrics, *models) if name not in EXACT_METRICS]
    warned = 0
    with share_cores(len(pairs) if are_built_in(gpu.others) else 1) as threads:
        on_cpu = prefetched(compare, pairs, threads)
        for result in starmap(completed, gpu.score(on_cpu, lambda result: result.pixels)):
            if result.is_deep and rounding:
                progress.note(
                    f"warning: {result.pair.image[0]}, like any pair of more than 8 bits, is cut "
                    f"to 8 bits for {', '.join(rounding)}; only psnr and ssim use the full depth"
                )
                rounding = []
            if result.warning:
                warned += 1
                if warned <= _MOST_WARNINGS:
                    progress.note(f"warning: {result.pair.image[0]}: {result.warning}")
            yield result
    if warned > _MOST_WARNINGS:
        progress.note(f"warning: {warned:,} pairs differ in such ways")
