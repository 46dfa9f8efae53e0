"""`build`: makes a labelled dataset from photographs."""

from typing import TYPE_CHECKING, Any

import click

import iqa_factory as iqa
from factory.basics.text import counted, data_size, describe_counts, duration
from jobs.command import ResumableCommand
from jobs.console import say

if TYPE_CHECKING:
    from iqa_factory._building import BuiltDataset, Estimate


@click.command(
    "build",
    cls=ResumableCommand,
    example="photos/ dataset/ --recipe camera --sample 32",
    lists=["recipes"],
)
@click.argument("references")
@click.argument("dataset")
def command(references: str, dataset: str, dry_run: bool, **options: Any) -> None:
    """Distort, score and label the photographs in REFERENCES.

    REFERENCES and DATASET may be paths or URLs. Repeat the command to resume, or to add new
    photographs or outputs.
    """
    show: Any = _show_estimate if dry_run else show_dataset
    try:
        show(iqa.build(references, dataset, dry_run=dry_run, **options))
    except iqa.Incomplete as error:
        show(error.result)
        raise


def _show_estimate(cost: "Estimate") -> None:
    say(f"{counted(cost.images, 'image')} to render from {counted(cost.references, 'reference')}")
    say(f"estimated size: {data_size(cost.bytes)}")
    say(f"estimated time: {duration(cost.seconds)} with {counted(cost.workers, 'worker')}")


def show_dataset(built: "BuiltDataset") -> None:
    manifest = built.manifest
    references = manifest.references
    splits = (f"{name} {len(ids):,}" for name, ids in manifest.splits.items())
    images = counted(manifest.images, "image")
    say(f"{built.root}: {images} from {counted(len(references), 'reference')}")
    say(f"references by split: {', '.join(splits)}")
    if built.rendered < len(references):
        say(f"{built.rendered:,} rendered now, {len(references) - built.rendered:,} already done")
    if scaled := sum(reference.scaled_from is not None for reference in references):
        say(f"{counted(scaled, 'photograph')} scaled down to {manifest.recipe.max_side} px")
    if manifest.skipped:
        say(f"{counted(len(manifest.skipped), 'file')} skipped, listed in dataset.json")
    if built.passed_over:
        say(describe_counts("passed over", built.passed_over))


if __name__ == "__main__":
    command()
