"""`train` and `export`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, Unpack, overload

from factory.basics.console import ConsoleProgress
from factory.basics.errors import UsageError
from factory.storage import Location
from iqa_factory import _models
from iqa_factory._arguments import (
    Place,
    Places,
    load_plugins,
    optional,
    output_at,
    text_of,
)
from iqa_factory._dataset import Datasets, roots_of
from iqa_factory._flags import Flag, checked
from iqa_factory._keywords import TrainKeywords
from iqa_factory._model import AnyModel, Model, place_of, resolve_model, trained
from iqa_factory._settings import TrainingSettings

if TYPE_CHECKING:
    from factory.recipes.schema import SplitShares


@overload
def train(
    dataset: Datasets, run: Place, *, splits: int, **options: Unpack[TrainKeywords]
) -> list[Model]: ...
@overload
def train(
    dataset: Datasets, run: Place, *, splits: None = None, **options: Unpack[TrainKeywords]
) -> Model: ...
@checked
def train(
    dataset: Datasets,
    run: Place,
    *,
    model: Annotated[str | None, Flag("NAME")] = None,
    preset: Literal["paper", "fast"] | None = None,
    workers: Annotated[int | None, Flag("N", least=1)] = None,
    readers: Annotated[int | None, Flag("N", least=0)] = None,
    init: Annotated["AnyModel | None", Flag("NAME|RUN|FILE")] = None,
    splits: Annotated[int | None, Flag("N", least=1)] = None,
    shares: Sequence[float] | None = None,
    cache: Annotated[Place | None, Flag("DIR")] = None,
    no_gpu: bool = False,
    direction: Literal["higher", "lower"] | None = None,
    images: Annotated[Place | None, Flag("DIR")] = None,
    column: Mapping[str, str] | None = None,
    plugin: Annotated[Places | None, Flag("MODULE|FILE")] = None,
    set: Mapping[str, Any] | None = None,
    on_result: Callable[[str], None] | None = None,
    **settings: Unpack[TrainingSettings],
) -> Model | list[Model]:
    """Trains a model, and gives it; with `splits`, it gives a list. Call it again to resume.

    Args:
        dataset: A built or published dataset, a rated database, or a table that `score` wrote.
            Or a list of datasets, to train on them together.
        run: The folder for the model and its checkpoints.
        model: The architecture to train. By default, that of `init`, or else `eonss`.
        preset: A named group of settings. By default, `paper`.
        workers: The number of training processes. By default, one for each GPU; without GPUs, one
            for each CPU, up to 8.
        readers: The number of CPUs that fetch and decode images. By default, all that are free.
        init: Fine-tune: start from this shipped model, run or model file.
        splits: For a rated database, train on this many random splits, and report the mean and the
            median.
        shares: For a rated database, the percentages of its references for training, validation and
            test. The last two may be 0. By default, they are 60, 20 and 20.
        cache: Where to keep the outputs of a pretrained network, which are computed once. By
            default, in the run's folder.
        no_gpu: Train on the CPUs, even if the cluster has GPUs.
        direction: Whether higher or lower ratings are better, for a table that does not say.
        images: The folder that a table's image paths are relative to. By default, the table's own.
        column: Says which of a table's columns holds the `image`, `score`, `reference` or
            `distortion`.
        plugin: A module or file that registers your own distortions, metrics or networks.
        set: A dictionary of settings by their names.
        on_result: A function that is called with each line of results. By default, they are shown
            as progress.
        **settings: Any of the architecture's settings, such as `epochs` or `batch_size`.

    Example:
        >>> iqa.train("set", "run", epochs=1, batch_size=4)  # doctest: +ELLIPSIS
        <eonss model from .../run/model.safetensors>
    """
    if TYPE_CHECKING:
        from models.training import request
    else:
        request = _models.module("training.request")  # torch is slow to import

    load_plugins(plugin)
    wanted = request.TrainOptions(
        model=model,
        preset=preset,
        changes={**(set or {}), **settings},
        init=place_of(init or None),
        workers=workers,
        readers=readers,
        use_gpus=not no_gpu,
        cache=output_at(cache) if cache else None,
        splits=splits,
        shares=None if shares is None else _split_shares(shares, splits),
    )
    reading = request.RatingsOptions(direction, optional(images), dict(column or {}))
    progress = ConsoleProgress()
    say = on_result or progress.note
    files = request.train(wanted, roots_of(dataset), text_of(run), reading, progress, say)
    models = [Model(partial(trained.load, file.url, use_gpu=not no_gpu)) for file in files]
    return models if splits else models[0]


def _split_shares(percentages: Sequence[float], splits: int | None) -> "SplitShares":
    from factory.recipes.schema import SplitShares

    if len(percentages) != 3 or min(percentages) < 0 or not math.isclose(sum(percentages), 100):
        raise UsageError("shares must be three percentages that add up to 100, such as 80,0,20")
    train, validation, test = (each / 100 for each in percentages)
    if not train:
        raise UsageError("shares must leave some images for training")
    if splits and not test:
        raise UsageError("splits reports figures on the test images, so their share cannot be 0")
    return SplitShares(train=train, validation=validation, test=test)


@dataclass(frozen=True)
class Exported:
    """What `export` wrote."""

    file: str
    size: int  # bytes


@checked
def export(
    model: AnyModel,
    file: Place,
    *,
    max_side: Annotated[int | None, Flag("PX", least=0)] = None,
    plugin: Annotated[Places | None, Flag("MODULE|FILE")] = None,
) -> Exported:
    """Writes a model, with all its preprocessing, as one ONNX file.

    Its input `image` is RGB uint8 of shape (H, W, 3), at any size, and its output is `score`.

    Args:
        model: A loaded `Model`, a shipped model's name, a run's folder or a model file.
        file: The path or URL to write, which ends in .onnx.
        max_side: Scale larger images down to this side first; 0 means never. By default, the model
            decides: it is 768 for `default`.
        plugin: A module or file that registers your own distortions, metrics or networks.

    Example:
        >>> iqa.export("eonss", "model.onnx").size < 1e6
        True
    """
    target = Location.of(file)
    if not target.name.lower().endswith(".onnx"):
        raise UsageError(f"{target}: the file's name must end in .onnx")
    load_plugins(plugin)
    loaded = resolve_model(model)
    stored = loaded.file if loaded else trained.find(place_of(model))
    side = loaded.max_side if loaded and max_side is None else max_side
    target.check_reachable()
    graph = _models.module("export").whole_graph(stored, side)
    written = target.write(graph.SerializeToString())
    return Exported(str(target), written.size)
