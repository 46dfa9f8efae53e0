"""Scores each of a dataset's references once with a blind model, on GPUs where there are any."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, Protocol

from factory import images
from factory.basics.errors import FactoryError
from factory.basics.progress import Progress
from factory.basics.timing import spent_on
from factory.building.rescore import score_each
from factory.cluster.outcomes import Failure
from factory.cluster.pool import Pool
from factory.dataset import layout, parts, undamaged
from factory.dataset.manifest import Manifest, ModelIdentity
from factory.images.pixels import Pixels
from factory.labels.method_scorer import or_raise, score_images
from factory.metrics.catalogue import fetch_weights
from factory.recipes import Recipe
from factory.storage import Location


class Model(Protocol):
    """A picklable blind model, whose scores run from 0 to 100."""

    def identity(self) -> dict[str, Any]: ...

    def score(self, image: Pixels) -> float: ...


# From a model's name, and the identity that this name had when the dataset was first labelled.
LoadModel = Callable[[str, dict[str, Any] | None], Model]


class ReferenceScorer:
    """A dataset's reference model. It is loaded only if it is new, or a reference lacks a score.

    With `is_named_anew`, the name means what it does today, whatever it meant in `previous`.
    """

    def __init__(
        self,
        root: Location,
        name: str,
        load: LoadModel,
        previous: Manifest | None,
        is_named_anew: bool = False,
    ) -> None:
        self._root = root
        self._name = name
        self._load = load
        scale = previous.label_scale if previous else None
        is_same = scale and scale.fusion.reference_model == name and not is_named_anew
        self._recorded = scale.reference_model if scale and is_same else None
        self.identity = self._recorded or ModelIdentity(**self._model.identity())
        is_known = scale and scale.reference_model == self.identity
        self._known = {r.id: r.score for r in previous.references} if previous and is_known else {}

    @cached_property
    def _model(self) -> Model:
        model = self._load(self._name, self._recorded.model_dump() if self._recorded else None)
        if self._recorded and ModelIdentity(**model.identity()) != self._recorded:
            raise FactoryError(
                f"{self._root}: {self._name} is no longer the model that scored its references; "
                "`fuse --reference-model` scores them all again"
            )
        return model

    def model_for(self, references: Iterable[str]) -> Model | None:
        """The model, unless all these references have their scores."""
        return self._model if set(references) - self._known.keys() else None

    def discard(self, damaged_files: Iterable[str]) -> None:
        """Removes those of the files that it has written, so that they count as `missing`."""
        for path in damaged_files:
            if path.startswith(f"{layout.UNDAMAGED}/"):
                (self._root / path).remove()

    def missing(self, references: Iterable[str], metrics: Sequence[str]) -> list[str]:
        folder = self._root / undamaged.folder_for(self.identity, metrics)
        return sorted(set(references) - parts.stems(folder))

    def add_scores(
        self,
        pool: Pool,
        missing: Sequence[str],
        metrics: Sequence[str],
        use_gpus: bool,
        progress: Progress,
    ) -> Iterator[tuple[str, Failure]]:
        """Stores the scores of the `missing` references, and yields those for which that fails."""
        if not missing:
            return
        fetch_weights(metrics, progress)
        model = self.model_for(missing)
        if use_gpus and model:
            pool.use_gpus()
        folder = undamaged.folder_for(self.identity, metrics)
        score = partial(_score, self._root, folder, model, metrics)
        work = [(reference, self._known.get(reference)) for reference in missing]
        yield from score_each(pool, score, work, "Scoring the references", progress)


def scorer_for_build(
    root: Location, recipe: Recipe, load: LoadModel, previous: Manifest | None
) -> ReferenceScorer | None:
    """A dataset that exists keeps its reference model, or its lack of one, whatever the recipe."""
    name = (previous.label_scale if previous else recipe).fusion.reference_model
    return ReferenceScorer(root, name, load, previous) if name else None


def _score(
    root: Location,
    folder: str,
    model: Model | None,
    metrics: Sequence[str],
    work: tuple[str, float | None],
) -> None:
    reference, score = work
    with spent_on("reading"):
        pixels = images.load(root / layout.reference_path(reference))
    if score is None:
        assert model  # it is left out only if all the scores are known
        with spent_on("metrics"):
            score = model.score(pixels)
        if not math.isfinite(score):
            raise FactoryError(f"the reference model gave {score}")
    (of_metrics,) = score_images(pixels, [pixels], metrics, {}, use_gpu=False)
    undamaged.write(root, folder, reference, score, or_raise(of_metrics))
