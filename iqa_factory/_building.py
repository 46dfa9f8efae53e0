"""`build`."""

from collections.abc import Iterable
from typing import Any, Literal, overload

from factory.basics.console import ConsoleProgress
from factory.basics.errors import FactoryError
from factory.basics.text import counted
from factory.building import run
from factory.building.estimate import Estimate, estimate
from factory.cluster.preflight import output_location
from factory.recipes import load_recipe
from iqa_factory._arguments import Place, check_least, load_plugins, text_of
from iqa_factory._dataset import Dataset


@overload
def build(
    references: Place, dataset: Place, *, dry_run: Literal[True], **options: Any
) -> Estimate: ...
@overload
def build(references: Place, dataset: Place, **options: Any) -> Dataset: ...
def build(  # type: ignore[misc]  # the overloads name only the option that changes the result
    references: Place,
    dataset: Place,
    *,
    recipe: Place = "exploration2",
    sample: int | None = None,
    max_side: int | None = None,
    store: Literal["images", "recipes"] | None = None,
    workers: int | None = None,
    no_gpu: bool = False,
    repair: bool = False,
    dry_run: bool = False,
    plugin: Place | Iterable[Place] | None = None,
) -> Dataset | Estimate:
    """Distorts, scores and labels the photographs in `references`. Call it again to resume.

    With `dry_run`, it writes nothing, and estimates the `images`, `bytes` and `seconds`.
    """
    check_least(1, sample=sample, workers=workers)
    load_plugins(plugin)
    source = text_of(references)
    root = output_location(text_of(dataset))
    chosen = load_recipe(text_of(recipe), sample=sample, max_side=max_side, store=store)
    progress = ConsoleProgress()
    if dry_run:
        return estimate(source, root, chosen, workers, progress)
    built = run.build(
        source, root, chosen, workers=workers, use_gpus=not no_gpu, repair=repair, progress=progress
    )
    if failed := built.manifest.failed:
        raise FactoryError(
            f"{root}: incomplete: {counted(len(failed), 'photograph')} failed; "
            "the same call tries again"
        )
    return Dataset(root)
