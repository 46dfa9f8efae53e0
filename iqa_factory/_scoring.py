"""`score` and `load`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, overload

from factory.basics.console import ConsoleProgress
from factory.basics.device import best_device
from factory.basics.errors import FactoryError, UsageError
from factory.collection.samples import Choices
from factory.report.maps import MapWriter
from factory.scoring.here import score_here
from factory.scoring.judge import Assessment
from factory.storage import Location, redact
from iqa_factory._arguments import Place, check_least, listed, optional, text_of
from iqa_factory._pictures import Picture, Pictures, progress_of

if TYPE_CHECKING:
    from models import trained
else:
    from iqa_factory._models import trained


class Model:
    """A trained model, from `load` or `train`. Several threads may use it at once."""

    def __init__(self, judge: Any) -> None:
        self._judge: trained.TrainedModel = judge

    def __repr__(self) -> str:
        return f"<{self._judge.description.architecture} model from {self._judge.file.location}>"

    @overload
    def score(self, pictures: Picture, /) -> float | Any: ...  # type: ignore[overload-overlap]
    @overload
    def score(self, pictures: Iterable[Picture], /) -> list[float]: ...
    def score(self, pictures: Picture | Iterable[Picture], /) -> Any:
        """From 0 to 100, higher is better. A folder or archive gives {name: score}."""
        return _judge_all(self._judge, pictures, with_faults=False)

    @overload
    def assess(self, pictures: Picture, /) -> Assessment | Any: ...  # type: ignore[overload-overlap]
    @overload
    def assess(self, pictures: Iterable[Picture], /) -> list[Assessment]: ...
    def assess(self, pictures: Picture | Iterable[Picture], /) -> Any:
        """The score, and the severity of each kind of fault."""
        return _judge_all(self._judge, pictures, with_faults=True)


def load(model: Place | None = None, *, max_side: int | None = None, no_gpu: bool = False) -> Model:
    """A run's folder, a model file or a shipped model's name; without any, the default."""
    check_least(0, max_side=max_side)
    return Model(trained.load(optional(model), max_side=max_side, use_gpu=not no_gpu))


@overload
def score(pictures: Place | Iterable[Place], /, *, out: Place, **options: Any) -> None: ...
@overload
def score(pictures: Picture, /, *, faults: Literal[True], **options: Any) -> Assessment | Any: ...
@overload
def score(
    pictures: Iterable[Picture], /, *, faults: Literal[True], **options: Any
) -> list[Assessment]: ...
@overload
def score(pictures: Picture, /, **options: Any) -> float | Any: ...
@overload
def score(pictures: Iterable[Picture], /, **options: Any) -> list[float]: ...
def score(  # type: ignore[misc]  # the overloads name only the options that change the result
    pictures: Any = (),
    /,
    *,
    model: Place | Model | None = None,
    max_side: int | None = None,
    faults: bool = False,
    map: Place | None = None,
    no_gpu: bool = False,
    out: Place | None = None,
    report: Place | None = None,
    column: str | None = None,
    suffix: str | None = None,
    workers: int | None = None,
    from_list: Place | None = None,
    keep: str | Iterable[str] | None = None,
) -> Any:
    """Scores a path, URL, PIL image or uint8 array from 0 to 100; higher is better.

    A list gives a list, and a folder or archive {name: score}. With `faults`, each score is a
    pair (score, faults). With `out`, collections are scored on Ray into that table.
    """
    check_least(0, max_side=max_side)
    check_least(1, workers=workers)
    if out and map:
        raise UsageError("map does not go with out")
    if not out and (report or workers or keep or from_list):
        raise UsageError("report, workers, keep and from_list need out")
    if isinstance(model, Model):
        file, own_side = model._judge.file, model._judge.max_side
        no_gpu = no_gpu or (model._judge.device == "cpu" and not out)
        max_side = own_side if max_side is None else max_side
    else:
        file = trained.find(optional(model), resuming=Location.of(out) if out else None)
    judge = trained.remembered(file, max_side, "cpu" if out or no_gpu else best_device())
    if not out:
        writer = MapWriter(map, {str(judge.file.location): judge}) if map else None
        return _judge_all(judge, pictures, faults, writer, Choices(column, suffix, takes_all=True))

    from factory.cluster.preflight import output_location
    from factory.scoring.page import collection_page
    from factory.scoring.run import Options, score_collection

    judge.check_blind(faults)
    table, page = (
        output_location(text_of(out)),
        output_location(text_of(report)) if report else None,
    )
    choices = Choices(column, suffix, tuple(dict.fromkeys(listed(keep))))
    options = Options(choices, faults, workers, not no_gpu, bool(page), optional(from_list))
    scored = score_collection(listed(pictures), table, judge, options, ConsoleProgress())
    if page:
        page.write(collection_page(scored, table.name, redact(str(model or "default"))))
    if wrong := [*scored.problems, *(f"{name}: {why}" for name, why in scored.summary.errors)]:
        count = len(scored.problems) + scored.summary.bad
        raise FactoryError(f"{table}: is written, but {count:,} failed; the first is {wrong[0]}")
    return None


def _judge_all(
    judge: "trained.TrainedModel",
    pictures: Any,
    with_faults: bool,
    maps: MapWriter | None = None,
    choices: Choices | None = None,
) -> Any:
    judge.check_blind(with_faults)
    given = Pictures(pictures, choices=choices)
    results = []
    with progress_of("Scoring") as advance:
        for scored in score_here(given.found(), judge, with_faults):
            if isinstance(scored, FactoryError):
                raise scored
            if scored.note:
                ConsoleProgress().note(f"note: {scored.name}: {scored.note}")
            if maps:
                maps.write(scored.name, scored.image)
            results.append(Assessment(scored.score, scored.faults) if with_faults else scored.score)
            advance(1)
    return given.arranged(results)
