"""`score`."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, Unpack, overload

from factory.basics.console import ConsoleProgress
from factory.basics.device import best_device
from factory.basics.errors import FactoryError, Incomplete, UsageError
from factory.basics.installs import require_full
from factory.collection.sources import ReadOptions
from factory.collection.walking import counting_passed_over, walk
from factory.report.maps import MapWriter
from factory.scoring.blind_model import Assessment
from factory.scoring.local import ScoredImage, score_locally
from factory.storage import Location, redact
from iqa_factory._arguments import (
    Place,
    Places,
    listed,
    load_plugins,
    optional,
    output_at,
)
from iqa_factory._flags import Flag, checked
from iqa_factory._keywords import ScoreKeywords
from iqa_factory._model import AnyModel, assess_all, place_of, resolve_model, trained
from iqa_factory._pictures import Picture

if TYPE_CHECKING:
    from factory.scoring.run import ScoringOptions


@dataclass(frozen=True)
class ScoreSummary:
    """What `score` did with a collection."""

    scored: int  # images with a score
    failed: int  # images without one
    read_now: int  # images that this call read; the others were known from an earlier run
    noted: int  # scores that mean little
    passed_over: dict[str, int]  # the number of files that were no images, by kind
    table: str | None = None
    report: str | None = None


OnResult = Callable[[ScoredImage | FactoryError], None]


@overload
def score(
    pictures: Place | Iterable[Place] = (),
    /,
    *,
    out: Place,
    faults: bool = False,
    **options: Unpack[ScoreKeywords],
) -> ScoreSummary: ...
@overload
def score(
    pictures: Place | Iterable[Place] = (),
    /,
    *,
    on_result: OnResult,
    faults: bool = False,
    **options: Unpack[ScoreKeywords],
) -> ScoreSummary: ...
@overload
def score(
    pictures: Picture, /, *, faults: Literal[True], **options: Unpack[ScoreKeywords]
) -> Assessment | Any: ...
@overload
def score(
    pictures: Iterable[Picture], /, *, faults: Literal[True], **options: Unpack[ScoreKeywords]
) -> list[Assessment]: ...
@overload
def score(
    pictures: Picture, /, *, faults: bool = False, **options: Unpack[ScoreKeywords]
) -> float | Any: ...
@overload
def score(
    pictures: Iterable[Picture], /, *, faults: bool = False, **options: Unpack[ScoreKeywords]
) -> list[float]: ...
@checked
def score(
    pictures: Any = (),
    /,
    *,
    model: Annotated["AnyModel | None", Flag("NAME|RUN|FILE")] = None,
    max_side: Annotated[int | None, Flag("PX", least=0)] = None,
    faults: bool = False,
    map: Annotated[Place | None, Flag("DIR")] = None,
    no_gpu: bool = False,
    out: Annotated[Place | None, Flag("FILE")] = None,
    report: Annotated[Place | None, Flag("FILE")] = None,
    column: Annotated[str | None, Flag("NAME")] = None,
    suffix: Annotated[str | None, Flag("SUFFIX")] = None,
    workers: Annotated[int | None, Flag("N", least=1)] = None,
    from_list: Annotated[Place | None, Flag("FILE")] = None,
    keep: Annotated[str | Iterable[str] | None, Flag("COLUMN")] = None,
    plugin: Annotated[Places | None, Flag("MODULE|FILE")] = None,
    on_result: OnResult | None = None,
) -> Any:
    """Scores images from 0 to 100, without their references. Higher is better.

    One picture gives a number, a list or a batch gives a list, and a folder, shard or pattern gives
    {name: score}. With `out` or `on_result`, it gives a `ScoreSummary`; `from_list` needs one of
    the two. With `faults`, each number becomes a pair of the score and the faults. `model` may also
    be a loaded `Model`.

    Args:
        pictures: Paths, URLs, PIL images, arrays, tensors, bytes, open files, or Hugging Face's
            image cells.
        model: A shipped model's name, a run's folder or a model file. By default, `default`.
        max_side: Scale larger images down to this side first; 0 means never. By default, the model
            decides: it is 768 for `default`.
        faults: Also give the severity of blur, noise, compression, exposure and colour.
        map: Save a picture of each image's local quality in this folder.
        no_gpu: Score on the CPUs, even if there are GPUs.
        out: Score into this .parquet or .csv table, on Ray unless the images are few. Run it
            again to resume.
        report: With `out`, write an HTML page about the scores to this file.
        column: The column that holds a table's images, or `*` for all.
        suffix: In a tar, score only the files with this suffix, or all with `*`.
        workers: With `out`, the number of workers. By default, one for each CPU.
        from_list: A text file with one path or URL on each line.
        keep: With `out`, copy a field into the table: a column, a JSON key, or the text of the
            file with this suffix.
        plugin: A module or file that registers your own distortions, metrics or networks.
        on_result: A function that is called with each scored image of the paths, or with its error.

    Example:
        >>> iqa.score("photo.jpg") > 50
        True
        >>> score, faults = iqa.score("photo.jpg", faults=True)
        >>> list(faults)
        ['blur', 'noise', 'compression', 'exposure', 'colour']
    """
    _check_together(out, {"report": report, "workers": workers, "keep": keep}, map, on_result)
    if from_list and not (out or on_result):
        raise UsageError("from_list needs out or on_result")
    if map or report:
        require_full("--map" if map else "--report")
    if out and os.environ.get("RAY_ADDRESS"):
        require_full("RAY_ADDRESS is set, and using a cluster")
    load_plugins(plugin)
    loaded = _load_model(model, max_side, no_gpu, out)
    loaded.check_blind(faults)
    if out:
        from factory.scoring.run import ScoringOptions  # Arrow is slow to import

        read_options = ReadOptions(column, suffix, tuple(dict.fromkeys(listed(keep))))
        options = ScoringOptions(
            read_options, faults, workers, not no_gpu, bool(report), optional(from_list)
        )
        name = (
            loaded.file.location.name if resolve_model(model) else redact(str(model or "default"))
        )
        return _into_table(listed(pictures), loaded, name, out, report, options)
    maps = MapWriter(map, {str(loaded.file.location): loaded}) if map else None
    read_options = ReadOptions(column, suffix, takes_all=True)
    if not on_result:
        return assess_all(loaded, pictures, faults, maps, read_options)
    passed_over: Counter[str] = Counter()
    found = counting_passed_over(
        walk(listed(pictures), read_options, optional(from_list)), passed_over
    )
    scored = failed = noted = 0
    for result in score_locally(found, loaded, faults):
        on_result(result)
        if isinstance(result, FactoryError):
            failed += 1
            continue
        scored += 1
        noted += bool(result.note)
        if maps:
            maps.write(result.name, result.image)
    return ScoreSummary(scored, failed, scored + failed, noted, dict(passed_over))


def _check_together(
    out: Place | None, need_out: dict[str, object], map: Place | None, on_result: OnResult | None
) -> None:
    for name, value in need_out.items():
        if value and not out:
            raise UsageError(f"--{name} needs --out")
    if out and (map or on_result):
        raise UsageError(f"{'--map' if map else 'on_result'} does not go with --out")


def _load_model(
    model: "AnyModel | None", max_side: int | None, no_gpu: bool, out: Place | None
) -> "trained.TrainedModel":
    """With `out`, the workers choose their own devices."""
    loaded = resolve_model(model)
    file = loaded.file if loaded else trained.find(place_of(model))
    if out:
        from factory.scoring.results import model_of_job  # Arrow is slow to import

        file = trained.as_begun(file, model_of_job(Location.of(out)))
    if loaded and max_side is None:
        max_side = loaded.max_side
    if out or no_gpu:
        return trained.cached_model(file, max_side, "cpu")
    return trained.cached_model(file, max_side, loaded.device if loaded else best_device())


def _into_table(
    paths: list[str],
    loaded: "trained.TrainedModel",
    model_name: str,
    out: Place,
    report: Place | None,
    options: "ScoringOptions",
) -> ScoreSummary:
    from factory.scoring.run import score_collection

    table = output_at(out)
    page = output_at(report) if report else None
    scored = score_collection(paths, table, loaded, options, ConsoleProgress())
    if page:
        from factory.scoring.page import collection_page  # Matplotlib is slow to import

        page.write(collection_page(scored, table.name, model_name))
    rows = scored.summary
    summary = ScoreSummary(
        scored=rows.scored,
        failed=rows.bad,
        read_now=scored.scored_now,
        noted=rows.noted,
        passed_over=dict(scored.passed_over),
        table=str(table),
        report=str(page) if page else None,
    )
    if problems := [*(f"{name}: {cause}" for name, cause in rows.errors), *scored.problems]:
        count = len(scored.problems) + rows.bad
        message = f"{table}: is written, but {count:,} failed; the first is {problems[0]}"
        raise Incomplete(message, summary, problems)
    return summary
