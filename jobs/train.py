"""A dataset, or a rated database → a blind quality model."""

import json
from contextlib import suppress
from typing import Any

import click

import iqa_factory as iqa
from jobs.command import ResumableCommand, database_options, plugin_option
from jobs.console import say


def _parse_settings(
    _: click.Context, __: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"{pair!r} is not KEY=VALUE")
        with suppress(ValueError, RecursionError):
            value = json.loads(value)
        settings[key.replace("-", "_")] = value
    return settings


@click.command("train", cls=ResumableCommand)
@click.argument("dataset")
@click.argument("run")
@click.option("--model", metavar="NAME", help="[default: eonss, or that of --init]")
@click.option(
    "--preset",
    type=click.Choice(["paper", "fast"]),
    help="The paper's settings, or those that get the most from an hour.  [default: paper]",
)
@click.option(
    "--workers",
    type=click.IntRange(min=1),
    metavar="N",
    help="[default: one a GPU; with none, one a CPU, up to 8]",
)
@click.option(
    "--readers",
    type=click.IntRange(min=0),
    metavar="N",
    help="CPUs that fetch and decode images for the workers.  [default: all that are free]",
)
@click.option("--epochs", type=int, metavar="N", help="[default: the preset's]")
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
def command(dataset: str, run: str, settings: dict[str, Any], **options: Any) -> None:
    """Train a model on DATASET, and write it to RUN/model.safetensors.

    DATASET may also be a rated database, or a table that `score` wrote. Run it again to resume.
    """
    given = {key: value for key, value in options.items() if value is not None}
    iqa.train(dataset, run, set=settings, on_result=say, **given)


if __name__ == "__main__":
    command()
