"""`compare`."""

from collections.abc import Iterable
from itertools import starmap
from typing import TYPE_CHECKING, Any, overload

from factory.basics.errors import FactoryError, UsageError
from factory.metrics.catalogue import DEFAULT_METRICS
from factory.metrics.chroma_table import load_chroma_table
from factory.report.maps import MapWriter
from factory.scoring.pairs import Named, Pair, compare_pairs, find_pairs
from factory.scoring.pairs_table import table_location, write_table
from iqa_factory._arguments import Place, listed, load_plugins, text_of
from iqa_factory._pictures import Picture, Pictures, progress_of

if TYPE_CHECKING:
    from models import methods
else:
    from iqa_factory._models import methods

Scores = dict[str, float]


@overload
def compare(reference: Picture, pictures: Picture, /, **options: Any) -> Scores | Any: ...
@overload
def compare(
    reference: Picture | Iterable[Picture], pictures: Iterable[Picture], /, **options: Any
) -> list[Scores]: ...
def compare(  # type: ignore[misc]  # no option changes the result's type
    reference: Any,
    pictures: Any,
    /,
    *,
    metric: Place | Iterable[Place] | None = None,
    chroma_table: Place | None = None,
    out: Place | None = None,
    map: Place | None = None,
    plugin: Place | Iterable[Place] | None = None,
) -> Any:
    """Gives {metric: value} for a picture against its pristine reference.

    A list gives a list, and a folder {name: {metric: value}}. Two folders are paired by name,
    and two lists in order.
    `metric` is one or several metrics or models; by default, a build's five.
    """
    load_plugins(plugin)
    metrics, judges = methods.split_methods(listed(metric) or DEFAULT_METRICS, kind="metric")
    writer, table = MapWriter(map, judges) if map else None, table_location(out) if out else None
    chroma = load_chroma_table(text_of(chroma_table)) if chroma_table else None
    references, given = Pictures(reference, "reference"), Pictures(pictures)
    problems: list[str] = []
    originals = references.listed()
    if references.is_folder:
        given.listed()
        if not given.is_folder:
            raise UsageError(f"{reference}: is a folder, so the images must be one too")
        pairs, problems = find_pairs(text_of(reference), listed(pictures))
    else:
        pairs = _in_order(given.listed(), originals, references.is_one)
    if problems and not table:
        raise FactoryError(problems[0])
    results = []
    with progress_of("Comparing") as advance:
        for result in compare_pairs(pairs, metrics, judges, chroma):
            if writer and result.pixels:
                writer.write(result.pair.image[0], *result.pixels)
            results.append(result._replace(pixels=None))
            advance(1)
    if table:
        write_table(table, results, [*metrics, *judges])
    if problems := problems + [result.error for result in results if result.error]:
        raise FactoryError(problems[0])
    return given.arranged(result.scores for result in results)


def _in_order(images: list[Named], references: list[Named], share_one: bool) -> list[Pair]:
    if share_one:
        return [Pair(image, references[0]) for image in images]
    if len(references) != len(images):
        raise UsageError(f"{len(references)} references cannot be paired with {len(images)} images")
    return list(starmap(Pair, zip(images, references, strict=True)))
