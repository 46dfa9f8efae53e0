"""`build` and `fuse`."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Unpack, overload

from factory.basics.console import ConsoleProgress
from factory.basics.errors import Incomplete, UsageError
from factory.basics.text import counted
from factory.building import run
from factory.building.estimate import Estimate, estimate
from factory.building.outputs import output_folders
from factory.recipes import load_recipe
from iqa_factory import _models
from iqa_factory._arguments import (
    Place,
    Places,
    listed,
    load_plugins,
    optional,
    output_at,
    text_of,
)
from iqa_factory._dataset import Dataset, DatasetOrPlace, root_of
from iqa_factory._flags import Flag, checked
from iqa_factory._keywords import BuildKeywords

if TYPE_CHECKING:
    from iqa_factory._model import Model

_MOST_K = 1_000_000  # beyond it, rounding would hide the ranks


class BuiltDataset(Dataset):
    """A `Dataset` that also says what the last `build` did."""

    rendered: int  # references that this call rendered or added to; the others were done before
    passed_over: dict[str, int]  # the number of files that were no photographs, by kind


@overload
def build(
    references: Place, dataset: Place, *, dry_run: Literal[True], **options: Unpack[BuildKeywords]
) -> Estimate: ...
@overload
def build(
    references: Place,
    dataset: Place,
    *,
    dry_run: Literal[False] = False,
    **options: Unpack[BuildKeywords],
) -> BuiltDataset: ...
@overload
def build(
    references: Place, dataset: Place, *, dry_run: bool, **options: Unpack[BuildKeywords]
) -> BuiltDataset | Estimate: ...
@checked
def build(
    references: Place,
    dataset: Place,
    *,
    recipe: Annotated[Place | None, Flag("NAME|FILE")] = None,
    outputs: Annotated[Places | None, Flag("DIR")] = None,
    strip_suffix: Annotated[str, Flag("TEXT")] = "",
    sample: Annotated[int | None, Flag("N", least=1)] = None,
    max_side: Annotated[int | None, Flag("PX")] = None,
    store: Literal["images", "recipes"] | None = None,
    workers: Annotated[int | None, Flag("N", least=1)] = None,
    no_gpu: bool = False,
    repair: bool = False,
    dry_run: bool = False,
    plugin: Annotated[Places | None, Flag("MODULE|FILE")] = None,
) -> BuiltDataset | Estimate:
    """Distorts, scores and labels good photographs. Call it again to resume, or to add new ones.

    It gives the `Dataset`, or with `dry_run`, an `Estimate`.

    Args:
        references: A folder, archive, table or pattern with the photographs.
        dataset: The path or URL to build at.
        recipe: A built-in recipe, or your own TOML file. By default, `exploration2`; or, if
            there are outputs, one that renders nothing and labels by `perceptual`.
        outputs: A folder of images that you have damaged yourself, such as a codec's or a
            restoration model's. They are paired with the photographs by name.
        strip_suffix: Ignore this end of a name when pairing: `_x4` pairs a_x4.png with a.png.
        sample: Make only this many images from each photograph, spread evenly over the kinds of
            damage and their strengths.
        max_side: Scale a photograph down if its longer side is over this. By default, the recipe
            decides: it is 1024 in the built-in ones. If there are outputs, nothing is scaled.
        store: With `recipes`, the images are not stored, but made again whenever they are read.
        workers: The number of Ray workers. By default, one for each CPU.
        no_gpu: Compute learnt metrics on the CPUs, even if the cluster has GPUs.
        repair: Check every file, and render the missing or damaged ones again.
        dry_run: Write nothing, and estimate the number of images, their size and the time.
        plugin: A module or file that registers your own distortions, metrics or networks.

    Example:
        >>> len(iqa.build("photos", "set", recipe="camera", sample=6))
        18
    """
    load_plugins(plugin)
    source = text_of(references)
    root = output_at(dataset)
    folders = output_folders(listed(outputs), strip_suffix)
    if strip_suffix and not folders.by_name:
        raise UsageError("--strip-suffix needs --outputs")
    name = optional(recipe) or ("outputs" if folders.by_name else "exploration2")
    chosen = load_recipe(name, sample=sample, max_side=max_side, store=store)
    progress = ConsoleProgress()
    if dry_run:
        cost = estimate(source, root, chosen, _load_reference_model, folders, workers, progress)
        if cost.unread:
            raise Incomplete(f"incomplete: {counted(cost.unread, 'file')} could not be used", cost)
        return cost
    built = run.build(
        source,
        root,
        chosen,
        _load_reference_model,
        outputs=folders,
        workers=workers,
        use_gpus=not no_gpu,
        repair=repair,
        progress=progress,
    )
    result = BuiltDataset(root)
    result.rendered = built.rendered
    result.passed_over = dict(built.passed_over)
    if failed := built.manifest.failed:
        count = counted(len(failed), "file" if folders.by_name else "photograph")
        problems = [f"{entry.source}: {entry.cause}" for entry in failed]
        raise Incomplete(
            f"{root}: incomplete: {count} failed; a rerun tries again", result, problems
        )
    return result


@checked
def fuse(
    dataset: DatasetOrPlace,
    *,
    anchor: Annotated[Places | None, Flag("DATABASE")] = None,
    metric: Annotated[str | Iterable[str] | None, Flag("NAME")] = None,
    over: Annotated[str | Iterable[str] | None, Flag("NAME")] = None,
    rule: Literal["sqb", "bliss", "consensus", "perceptual"] | None = None,
    k: Annotated[float | None, Flag("FLOAT")] = None,
    reference_model: Annotated["Place | Model | None", Flag("MODEL")] = None,
    direction: Literal["higher", "lower"] | None = None,
    images: Annotated[Place | None, Flag("DIR")] = None,
    column: Mapping[str, str] | None = None,
    workers: Annotated[int | None, Flag("N", least=1)] = None,
    no_gpu: bool = False,
    plugin: Annotated[Places | None, Flag("MODULE|FILE")] = None,
) -> Dataset:
    """Computes a dataset's labels again, without searching for its levels again.

    Args:
        dataset: A built dataset.
        anchor: A rated database whose images join the ranking. The first one fixes the scale.
        metric: Also score the images with this metric, and add its column.
        over: A metric to fuse. By default, those of the recipe.
        rule: How scores become labels. By default, as the recipe says.
        k: The constant in SQB's 1 / (k + rank), as a multiple of the number of images. By default,
            as the recipe says.
        reference_model: A blind model that scores each reference, so that the references need not
            be pristine. `none` takes them as pristine. By default, as the recipe says.
        direction: Whether higher or lower ratings are better, for a table that does not say.
        images: The folder that a table's image paths are relative to. By default, the table's own.
        column: Says which of a table's columns holds the `image`, `score`, `reference` or
            `distortion`.
        workers: The number of workers. By default, one for each CPU.
        no_gpu: Compute learnt metrics on the CPUs, even if the cluster has GPUs.
        plugin: A module or file that registers your own distortions, metrics or networks.

    Example:
        >>> "psnr" in iqa.fuse("set", metric="psnr").labels().column_names
        True
    """
    from factory.building.relabel import LabelChanges, relabel
    from factory.rated.databases import open_database
    from iqa_factory._model import place_of, resolve_model

    if k is not None and not 0 < k <= _MOST_K:
        raise UsageError(f"k must be above 0 and at most {_MOST_K:,}, not {k}")
    load_plugins(plugin)
    loaded = resolve_model(reference_model)
    if loaded and loaded.max_side != loaded.description.settings.get("max_side", 0):
        raise UsageError("a reference model scores at its own max_side; load it without one")
    root = output_at(root_of(dataset))
    rated = [
        open_database(each, direction, optional(images), column)
        for each in dict.fromkeys(listed(anchor))
    ]
    changes = LabelChanges(rated, listed(metric), listed(over), rule, place_of(reference_model), k)
    relabel(root, changes, _load_reference_model, workers, not no_gpu, ConsoleProgress())
    return Dataset(root)


def _load_reference_model(name: str, begun_with: dict[str, Any] | None) -> Any:
    return _models.module("trained").load_reference_model(name, begun_with)  # few jobs need it
