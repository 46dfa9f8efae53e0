"""`train`: trains a quality model on a dataset or a rated database."""

import json
from contextlib import suppress
from typing import Any

import click

import iqa_factory as iqa
from jobs.command import ResumableCommand, columns_option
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


def _parse_shares(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return None if text is None else list(map(float, text.split(",")))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not three percentages, such as 80,0,20") from None


@click.command(
    "train",
    cls=ResumableCommand,
    example="dataset/ run/ --preset fast --set batch_size=64",
    lists=["architectures", "presets", "settings"],
)
@click.argument("datasets", metavar="DATASET...", nargs=-1, required=True)
@click.argument("run")
@click.option("--epochs", type=int, metavar="N")
@click.option("--fraction", type=float, metavar="SHARE")
@click.option("--loss", metavar="NAME")
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_parse_settings,
    help="Any of the settings below, such as batch_size=32. Repeatable.",
)
@click.option("--shares", metavar="A,B,C", callback=_parse_shares)
@columns_option
def command(datasets: tuple[str, ...], run: str, settings: dict[str, Any], **options: Any) -> None:
    """Train a model on one DATASET or several, and write it to RUN/model.safetensors.

    A lone DATASET may also be images with human ratings, or a table that `score --out` wrote.
    Repeat the command to resume.
    """
    given = {key: value for key, value in options.items() if value is not None}
    iqa.train(datasets, run, set=settings, on_result=say, **given)


if __name__ == "__main__":
    command()
