"""A dataset, or a rated database → a blind quality model."""

import json
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

from factory.basics.errors import FactoryError, MissingFile, UsageError
from factory.basics.text import counted
from jobs.console import ConsoleProgress, say
from jobs.job import ResumableJob, database_options, plugin_option

if TYPE_CHECKING:
    from models.data.splits import Source
    from models.training.run_folder import Results


def _parse_settings(
    _: click.Context, __: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"{pair!r} is not KEY=VALUE")
        with suppress(ValueError):
            value = json.loads(value)
        settings[key.replace("-", "_")] = value
    return settings


@click.command("train", cls=ResumableJob)
@click.argument("dataset")
@click.argument("run")
@click.option("--model", metavar="NAME", help="[default: eonss, or that of --init]")
@click.option(
    "--workers",
    type=click.IntRange(min=1),
    metavar="N",
    help="[default: one a GPU; with none, one a CPU, up to 8]",
)
@click.option("--epochs", type=int, metavar="N", help="[default: the model's paper's]")
@click.option(
    "--fraction", type=float, metavar="SHARE", help="Train on this share of the references."
)
@click.option("--loss", metavar="NAME", help="For EONSS: plcc or mse.")
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_parse_settings,
    help="Any other setting, such as batch_size=32. Repeatable.",
)
@click.option("--init", metavar="RUN|FILE", help="Fine-tune: start from this model's weights.")
@click.option(
    "--splits",
    type=click.IntRange(min=1),
    metavar="N",
    help="Of a rated database: train on N random splits, and report the median.",
)
@click.option(
    "--cache", metavar="DIR", help="For what is computed only once.  [default: RUN/cache]"
)
@click.option("--no-gpu", is_flag=True, help="Train on the CPUs, even if the cluster has GPUs.")
@database_options
@plugin_option
def command(
    dataset: str,
    run: str,
    model: str | None,
    workers: int | None,
    settings: dict[str, Any],
    init: str | None = None,
    splits: int | None = None,
    cache: str | None = None,
    direction: str | None = None,
    images: str | None = None,
    columns: dict[str, str] | None = None,
    no_gpu: bool = False,
    **named: Any,
) -> None:
    """Train a model on DATASET, and write it to RUN/model.safetensors.

    DATASET may also be a rated database. Run it again to resume from the last epoch.
    """
    from factory.cluster import connection
    from factory.cluster.preflight import output_location
    from factory.dataset.manifest import is_dataset
    from factory.labels.direction import check_direction
    from factory.rated.databases import open_database
    from factory.storage import Location
    from models.data.rated import RatedSource
    from models.data.splits import open_source
    from models.training.origin import meant_by
    from models.training.repeats import MEDIANS, train_on_splits
    from models.training.run import train

    root, progress = output_location(run), ConsoleProgress()
    shared_cache = output_location(cache) if cache else None
    changes = settings | {key: value for key, value in named.items() if value is not None}

    init = init and meant_by(init, model, changes, root)

    def train_on(source: "Source", folder: Location) -> "Results":
        results = train(
            source,
            folder,
            model,
            changes,
            workers,
            progress,
            init=init,
            cache=shared_cache,
            use_gpus=not no_gpu,
        )
        say(f"{folder / 'model.safetensors'}: best at epoch {results.best_epoch}")
        _show("validation", results.validation)
        _show("test", results.test)
        return results

    if is_dataset(Location.of(dataset)):
        if splits:
            raise UsageError(f"{dataset}: has its own splits; --splits is for rated databases")
        train_on(open_source(dataset), root)
        return
    try:
        database = open_database(dataset, direction, images, columns)
    except MissingFile as error:
        raise FactoryError(f"{error}; it is not a dataset either, with no dataset.json") from None
    if (present := len(database.images)) < database.listed:
        progress.note(f"{database.name}: using {present} of {database.listed} images")
    check_direction(database, progress)
    if not splits:
        train_on(RatedSource(database), root)
        return
    with connection.connected():
        medians = train_on_splits(database, root, splits, train_on, progress)
    _show(f"{root / MEDIANS}: median of {counted(splits, 'test split')}", medians.test)


def _show(title: str, figures: dict[str, Any] | None) -> None:
    if figures and figures["srcc"] is not None and figures["plcc"] is not None:
        count = f" on {figures['n']:,} images" if "n" in figures else ""
        say(f"{title}: SRCC {figures['srcc']:.4f}, PLCC {figures['plcc']:.4f}{count}")


if __name__ == "__main__":
    command()
