"""A dataset → a blind quality model."""

import json
from contextlib import suppress
from typing import Any

import click

from jobs.console import ConsoleProgress, say
from jobs.job import ResumableJob, plugin_option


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
@click.option("--model", default="eonss", show_default=True, metavar="NAME")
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
@plugin_option
def command(
    dataset: str, run: str, model: str, workers: int | None, settings: dict[str, Any], **named: Any
) -> None:
    """Train a model on DATASET, and write it to RUN/model.safetensors.

    Run it again to resume from the last epoch.
    """
    from factory.preflight import output_location
    from models.training.data import open_source
    from models.training.run import train

    root = output_location(run)
    changes = settings | {key: value for key, value in named.items() if value is not None}
    results = train(open_source(dataset), root, model, changes, workers, ConsoleProgress())
    say(f"{root / 'model.safetensors'}: best at epoch {results.best_epoch}")
    for split, figures in (("validation", results.validation), ("test", results.test)):
        if figures and figures["srcc"] is not None:
            srcc, plcc, count = figures["srcc"], figures["plcc"], figures["n"]
            say(f"{split}: SRCC {srcc:.4f}, PLCC {plcc:.4f} on {count:,} images")


if __name__ == "__main__":
    command()
