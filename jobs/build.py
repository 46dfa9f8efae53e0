"""Photographs → a labelled dataset."""

from typing import TYPE_CHECKING

import click

from factory.basics.console import ConsoleProgress, warn
from factory.basics.text import counted, data_size, describe_counts, duration
from jobs.console import say
from jobs.job import INCOMPLETE, ResumableJob, plugin_option, workers_option

if TYPE_CHECKING:
    from factory.building.run import Built


@click.command("build", cls=ResumableJob)
@click.argument("references")
@click.argument("dataset")
@click.option("--recipe", default="exploration2", show_default=True, metavar="NAME|FILE")
@click.option(
    "--sample",
    type=click.IntRange(min=1),
    metavar="N",
    help="Keep N images a reference, spread over chains and levels.",
)
@click.option(
    "--max-side", type=int, metavar="PX", help="Scale longer sides down.  [default: 1024]"
)
@click.option(
    "--store",
    type=click.Choice(["images", "recipes"]),
    help="With `recipes`, images are not kept, but rendered on demand.  [default: images]",
)
@workers_option
@click.option("--no-gpu", is_flag=True, help="Score on the CPUs, even if the cluster has GPUs.")
@click.option("--repair", is_flag=True, help="Check every file, and render damaged ones again.")
@click.option("--dry-run", is_flag=True, help="Estimate images, size and time; write nothing.")
@plugin_option
def command(
    references: str,
    dataset: str,
    recipe: str,
    sample: int | None,
    max_side: int | None,
    store: str | None,
    workers: int | None,
    no_gpu: bool,
    repair: bool,
    dry_run: bool,
) -> None:
    """Distort, score and label the photographs in REFERENCES.

    Run it again to resume, or to add new photographs. Locations are paths or URLs.
    """
    from factory.building.estimate import estimate
    from factory.building.run import build
    from factory.cluster.preflight import output_location
    from factory.recipes import load_recipe

    root = output_location(dataset)
    chosen = load_recipe(recipe, sample=sample, max_side=max_side, store=store)
    if dry_run:
        cost = estimate(references, root, chosen, workers, ConsoleProgress())
        images = counted(cost.images, "image")
        say(f"{images} to render from {counted(cost.references, 'reference')}")
        say(f"estimated size: {data_size(cost.bytes)}")
        say(f"estimated time: {duration(cost.seconds)} with {counted(cost.workers, 'worker')}")
        if cost.unread:
            warn(f"error: incomplete: {counted(cost.unread, 'file')} could not be read")
            raise click.exceptions.Exit(INCOMPLETE)
    else:
        progress = ConsoleProgress()
        built = build(
            references,
            root,
            chosen,
            workers=workers,
            use_gpus=not no_gpu,
            repair=repair,
            progress=progress,
        )
        _summarise(built, root)


def _summarise(built: "Built", root: object) -> None:
    manifest = built.manifest
    references, splits = manifest.references, manifest.splits.items()
    say(f"{root}: {counted(manifest.images, 'image')} from {counted(len(references), 'reference')}")
    say("references by split: " + ", ".join(f"{name} {len(ids):,}" for name, ids in splits))
    if built.rendered < len(references):
        say(f"{built.rendered:,} rendered now, {len(references) - built.rendered:,} already done")
    if scaled := sum(reference.scaled_from is not None for reference in references):
        say(f"{counted(scaled, 'photograph')} scaled down to {manifest.recipe.max_side} px")
    if manifest.skipped:
        say(f"{counted(len(manifest.skipped), 'file')} skipped, listed in dataset.json")
    if built.passed_over:
        say(describe_counts("passed over", built.passed_over))
    if manifest.failed:
        failed = counted(len(manifest.failed), "photograph")
        warn(f"error: incomplete: {failed} failed; the same command tries again")
        raise click.exceptions.Exit(INCOMPLETE)


if __name__ == "__main__":
    command()
