"""`Model` and `load`."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, cast, overload

from factory.basics.console import ConsoleProgress
from factory.basics.errors import FactoryError
from factory.collection.sources import ReadOptions
from factory.report.maps import MapWriter
from factory.scoring.blind_model import Assessment
from factory.scoring.local import score_locally
from iqa_factory import _models
from iqa_factory._arguments import Place, optional
from iqa_factory._flags import Flag, checked
from iqa_factory._pictures import Picture, Pictures, progress_of

if TYPE_CHECKING:
    from torch import nn

    from models import trained
else:
    trained = _models.module("trained")

_NOTES_SHOWN = 20  # in one call

AnyModel: TypeAlias = "Place | Model | trained.TrainedModel"


class Model:
    """A trained model, from `load` or `train`. Several threads may use it at once."""

    def __init__(self, trained_model: Any) -> None:
        self._given = trained_model  # or a function that loads it

    @cached_property
    def _trained_model(self) -> "trained.TrainedModel":
        return self._given() if callable(self._given) else self._given

    def __repr__(self) -> str:
        file = self._trained_model.file
        return f"<{file.description.architecture} model from {file.location}>"

    @overload
    def score(self, pictures: Picture, /) -> float | Any: ...
    @overload
    def score(self, pictures: Iterable[Picture], /) -> list[float]: ...
    def score(self, pictures: Picture | Iterable[Picture], /) -> Any:
        """Scores pictures from 0 to 100, and arranges the results as `score` does."""
        return assess_all(self._trained_model, pictures, with_faults=False)

    @overload
    def assess(self, pictures: Picture, /) -> Assessment | Any: ...
    @overload
    def assess(self, pictures: Iterable[Picture], /) -> list[Assessment]: ...
    def assess(self, pictures: Picture | Iterable[Picture], /) -> Any:
        """Like `score`, but each result is a pair of the score and each fault's severity."""
        return assess_all(self._trained_model, pictures, with_faults=True)

    def torch(self) -> "nn.Module":
        """A differentiable module, which serves as a loss that needs no references.

        It maps floats of the shape (N, 3, H, W), from 0 to 1, to N scores on the scale of `score`.
        Its own weights are frozen. Unlike `score`, it does not cut off uniform bars.
        """
        return self._trained_model.differentiable()


@checked
def load(
    model: Place | None = None,
    *,
    max_side: Annotated[int | None, Flag("PX", least=0)] = None,
    no_gpu: bool = False,
) -> Model:
    """Loads a model, to score with it many times.

    Args:
        model: A shipped model's name, a run's folder or a model file. By default, `default`.
        max_side: Scale larger images down to this side first; 0 means never. By default, the model
            decides: it is 768 for `default`.
        no_gpu: Score on the CPU, even if there is a GPU.

    Example:
        >>> model = iqa.load("default")
        >>> model.score("photo.jpg") > 50
        True
    """
    return Model(trained.load(optional(model), max_side=max_side, use_gpu=not no_gpu))


def resolve_model(model: object) -> "trained.TrainedModel | None":
    """The model behind a `Model`, or one from `models.load`. A name or a path gives None."""
    trained_model: Any = model._trained_model if isinstance(model, Model) else model
    return trained_model if hasattr(trained_model, "assess_batch") else None


def place_of(model: "AnyModel | None") -> str | None:
    """A model's name or path, also if it is loaded."""
    loaded = resolve_model(model)
    return loaded.file.place if loaded else optional(cast("Place | None", model))


def assess_all(
    trained_model: "trained.TrainedModel",
    pictures: Any,
    with_faults: bool,
    maps: MapWriter | None = None,
    read_options: ReadOptions | None = None,
) -> Any:
    trained_model.check_blind(with_faults)
    given = Pictures(pictures, read_options=read_options)
    results = []
    notes = 0
    with progress_of("Scoring") as advance:
        for scored in score_locally(given.found(), trained_model, with_faults):
            if isinstance(scored, FactoryError):
                raise scored
            notes += bool(scored.note)
            if scored.note and notes <= _NOTES_SHOWN:
                ConsoleProgress().note(f"note: {scored.name}: {scored.note}")
            if maps:
                maps.write(scored.name, scored.image)
            results.append(Assessment(scored.score, scored.faults) if with_faults else scored.score)
            advance(1)
    return given.arranged(results)
