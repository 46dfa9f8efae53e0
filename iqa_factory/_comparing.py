"""`compare`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import starmap
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Unpack, overload

from factory.basics.console import ConsoleProgress
from factory.basics.errors import FactoryError, Incomplete, UsageError
from factory.metrics.catalogue import DEFAULT_METRICS
from factory.metrics.chroma_table import load_chroma_table
from factory.report.maps import MapWriter
from factory.scoring.conventions import EXACT_METRICS, Conventions
from factory.scoring.pairs import (
    ImagePair,
    NamedImage,
    Pairing,
    PairScores,
    compare_pairs,
    find_pairs,
)
from factory.storage import Location
from iqa_factory import _models
from iqa_factory._arguments import Place, Places, listed, load_plugins, text_of
from iqa_factory._flags import Flag, checked
from iqa_factory._keywords import CompareKeywords
from iqa_factory._pictures import Picture, Pictures, progress_of

if TYPE_CHECKING:
    from models import methods
else:
    methods = _models.module("methods")

Scores = dict[str, float]


class ComparedImage(NamedTuple):
    name: str
    scores: Scores


@dataclass(frozen=True)
class CompareSummary:
    """What `compare` did with files."""

    images: list[ComparedImage]  # each with its `name` and its `scores`
    failed: int  # pairs without scores
    unpaired: int  # files without a partner, or that could not be found
    are_folders: bool
    table: str | None

    @property
    def means(self) -> Scores:
        names = self.images[0].scores if self.images else ()
        return {n: sum(each.scores[n] for each in self.images) / len(self.images) for n in names}


OnResult = Callable[[ComparedImage | FactoryError], None]


@overload
def compare(
    reference: Place,
    pictures: Places,
    /,
    *,
    on_result: OnResult,
    **options: Unpack[CompareKeywords],
) -> CompareSummary: ...
@overload
def compare(
    reference: Picture, pictures: Picture, /, **options: Unpack[CompareKeywords]
) -> Scores | Any: ...
@overload
def compare(
    reference: "Picture | Iterable[Picture]",
    pictures: Iterable[Picture],
    /,
    **options: Unpack[CompareKeywords],
) -> list[Scores]: ...
@checked
def compare(
    reference: Any,
    pictures: Any,
    /,
    *,
    metric: Annotated[Places | None, Flag("NAME|RUN|FILE")] = None,
    channel: Literal["rgb", "y"] = "rgb",
    crop: Annotated[int, Flag("PX", least=0)] = 0,
    mod_crop: Annotated[int, Flag("SCALE", least=1)] = 1,
    as_stored: bool = False,
    strip_suffix: Annotated[str, Flag("TEXT")] = "",
    chroma_table: Annotated[Place | None, Flag("FILE")] = None,
    out: Annotated[Place | None, Flag("FILE")] = None,
    map: Annotated[Place | None, Flag("DIR")] = None,
    plugin: Annotated[Places | None, Flag("MODULE|FILE")] = None,
    on_result: OnResult | None = None,
) -> Any:
    """Gives {metric: value} for a picture against its pristine reference.

    A list or a batch gives a list, and a folder {name: {metric: value}}. Two folders are paired by
    name, and two lists in order. With `on_result`, it gives a `CompareSummary`.

    Args:
        reference: One picture for all, or one for each, in any form that `score` takes.
        pictures: The distorted pictures.
        metric: A metric, or a trained model. By default, the four that SQB fuses and `ms_ssim`; on
            the luma, `psnr` and `ssim`.
        channel: With `y`, compute `psnr` and `ssim` on the BT.601 luma, as papers on restoration
            do. By default, `rgb`.
        crop: Leave out a border of this many pixels.
        mod_crop: First cut the last rows and columns off both images, so that this scale divides
            their sides.
        as_stored: Compare the values in the files, whatever their colour profile, orientation and
            transparency.
        strip_suffix: Ignore this end of a name when pairing two folders: `_x4` pairs a_x4.png with
            a.png.
        chroma_table: A .npy file with the CID authors' LAB2000HL table, for `cid_ms`.
        out: Write the scores to this .parquet or .csv table.
        map: Save a model's picture of each image's local quality in this folder.
        plugin: A module or file that registers your own distortions, metrics or networks.
        on_result: A function that is called with each compared file, or with its error.

    Example:
        >>> iqa.compare("reference.png", "reference.png", metric=["psnr", "ssim"])
        {'psnr': 100.0, 'ssim': 1.0}
    """
    load_plugins(plugin)
    names = listed(metric) or (EXACT_METRICS if channel == "y" else DEFAULT_METRICS)
    conventions = Conventions(channel, crop, mod_crop, as_stored)
    conventions.check(names)
    metrics, models = methods.split_methods(names)
    maps = MapWriter(map, models) if map else None
    table = _table_at(out) if out else None
    chroma = load_chroma_table(text_of(chroma_table)) if chroma_table else None
    given = Pictures(() if on_result else pictures)
    if on_result:
        pairing = find_pairs(text_of(reference), listed(pictures), strip_suffix)
        for problem in pairing.problems:
            on_result(FactoryError(problem))
    else:
        pairing = _pairing(reference, pictures, given, strip_suffix)
        if pairing.problems and not table:
            raise FactoryError(pairing.problems[0])
    compared = compare_pairs(pairing.pairs, metrics, models, chroma, conventions, ConsoleProgress())
    results = list(_reported(compared, maps, on_result))
    if table and (results or not on_result):
        from factory.scoring.pairs_table import write_table

        write_table(table, results, [*metrics, *models])
    summary = _summary(results, pairing, table)
    if on_result:
        return summary
    if problems := pairing.problems + [result.error for result in results if result.error]:
        raise Incomplete(problems[0], summary, problems)
    return given.arranged(result.scores for result in results)


def _table_at(out: Place) -> Location:
    from factory.scoring.pairs_table import table_location  # Arrow is slow to import

    return table_location(out)


def _pairing(reference: Any, pictures: Any, given: Pictures, strip_suffix: str) -> Pairing:
    references = Pictures(reference, "reference")
    originals = references.listed()
    images = given.listed()
    if not references.is_folder:
        return Pairing(_in_order(images, originals, references.is_one), [], are_folders=False)
    if not given.is_folder:
        raise UsageError(f"{reference}: is a folder, so the images must be one too")
    return find_pairs(text_of(reference), listed(pictures), strip_suffix)


def _in_order(
    images: list[NamedImage], references: list[NamedImage], share_one: bool
) -> list[ImagePair]:
    if share_one:
        return [ImagePair(image, references[0]) for image in images]
    if len(references) != len(images):
        raise UsageError(f"{len(references)} references cannot be paired with {len(images)} images")
    return list(starmap(ImagePair, zip(images, references, strict=True)))


def _reported(
    results: Iterator[PairScores], maps: MapWriter | None, on_result: OnResult | None
) -> Iterator[PairScores]:
    """Each without its pixels, once its maps are written."""
    with progress_of("Comparing") as advance:
        for result in results:
            name = result.pair.image[0]
            if maps and result.pixels:
                maps.write(name, *result.pixels)
            if on_result is None:
                advance(1)
            elif result.error:
                on_result(FactoryError(result.error))
            else:
                on_result(ComparedImage(name, result.scores))
            yield result._replace(pixels=None)


def _summary(
    results: Sequence[PairScores], pairing: Pairing, table: Location | None
) -> CompareSummary:
    images = [ComparedImage(each.pair.image[0], each.scores) for each in results if not each.error]
    return CompareSummary(
        images=images,
        failed=len(results) - len(images),
        unpaired=len(pairing.problems),
        are_folders=pairing.are_folders,
        table=str(table) if table and results else None,
    )
