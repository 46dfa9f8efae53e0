"""`train`."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, overload

from factory import Dataset
from factory.basics.console import ConsoleProgress
from factory.cluster.preflight import output_location
from iqa_factory._arguments import Place, check_least, load_plugins, optional, text_of
from iqa_factory._scoring import Model, load

if TYPE_CHECKING:
    from models.training import request
else:
    from iqa_factory._models.training import request


@overload
def train(dataset: Place | Dataset, run: Place, *, splits: int, **options: Any) -> list[Model]: ...
@overload
def train(dataset: Place | Dataset, run: Place, **options: Any) -> Model: ...
def train(
    dataset: Place | Dataset,
    run: Place,
    *,
    model: str | None = None,
    preset: Literal["paper", "fast"] | None = None,
    workers: int | None = None,
    readers: int | None = None,
    init: Place | Model | None = None,
    splits: int | None = None,
    cache: Place | None = None,
    no_gpu: bool = False,
    direction: Literal["higher", "lower"] | None = None,
    images: Place | None = None,
    column: Mapping[str, str] | None = None,
    plugin: Place | Iterable[Place] | None = None,
    **settings: Any,
) -> Model | list[Model]:
    """Trains a model on a dataset or a rated database. Call it again to resume.

    Any other keyword is a setting, such as `epochs=1` or `batch_size=32`. With `splits`, it gives
    one model for each.
    """
    check_least(1, workers=workers, splits=splits)
    check_least(0, readers=readers)
    load_plugins(plugin)
    settings = settings.pop("set", {}) | settings  # as the command spells them
    init = init._judge.file.location.url if isinstance(init, Model) else init
    wanted = request.Request(
        model=model,
        preset=preset,
        changes=settings,
        init=optional(init),
        workers=workers,
        readers=readers,
        use_gpus=not no_gpu,
        cache=output_location(text_of(cache)) if cache else None,
        splits=splits,
    )
    data = text_of(dataset.root if isinstance(dataset, Dataset) else dataset)
    reading = request.Reading(direction, optional(images), dict(column or {}))
    progress = ConsoleProgress()
    files = request.train(wanted, data, text_of(run), reading, progress, progress.note)
    trained = [load(file.url, no_gpu=no_gpu) for file in files]
    return trained if splits else trained[0]
