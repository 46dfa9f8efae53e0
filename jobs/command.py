"""What all commands share: exit statuses, and one line for a failure."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import click

from factory.basics.console import warn
from factory.basics.errors import FactoryError, UsageError
from factory.basics.process import prepare_process
from factory.basics.verbosity import LOGGER, is_verbose

INCOMPLETE = 1
BAD_USAGE = 2
INTERRUPTED = 130


def _set_verbosity(context: click.Context, _: click.Parameter, is_given: bool) -> None:
    if is_given:
        context.call_on_close(partial(LOGGER.setLevel, LOGGER.level))
        LOGGER.setLevel(logging.DEBUG)


def _report(error: FactoryError) -> None:
    from factory.storage import redact

    if is_verbose():
        from factory.cluster.traces import Trace

        for line in Trace.of(error, "the driver").text.splitlines():
            warn(line)
    warn(f"error: {redact(str(error))}")


def end_with_errors(problems: list[str]) -> None:
    """If there are any."""
    for problem in problems:
        warn(f"error: {problem}")
    if problems:
        raise click.exceptions.Exit(INCOMPLETE)


class Command(click.Command):
    interrupted = "interrupted"

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.context_settings["help_option_names"] = ["-h", "--help"]
        self.params.append(
            click.Option(
                ["--verbose"],
                is_flag=True,
                is_eager=True,
                expose_value=False,
                callback=_set_verbosity,
                help="Show tracebacks, and Ray's own logs.",
            )
        )

    def invoke(self, context: click.Context) -> Any:
        prepare_process()
        try:
            return super().invoke(context)
        except FactoryError as error:
            _report(error)
            context.exit(BAD_USAGE if isinstance(error, UsageError) else INCOMPLETE)
        except KeyboardInterrupt:
            warn(self.interrupted)
            context.exit(INTERRUPTED)


class ResumableCommand(Command):
    interrupted = "interrupted; finished work is kept: run the same command again to resume"


workers_option = click.option(
    "--workers", type=click.IntRange(min=1), metavar="N", help="Ray actors.  [default: one a CPU]"
)


plugin_option = click.option(
    "--plugin",
    multiple=True,
    metavar="MODULE|FILE",
    help="Load your own distortions and metrics. Repeatable.",
)
max_side_option = click.option(
    "--max-side",
    type=click.IntRange(min=0),
    metavar="PX",
    help="Scale larger images down first; 0 for never.  [default: the model's, 768 for `default`]",
)
map_option = click.option(
    "--map", metavar="DIR", help="Save each image's local quality as DIR/NAME-map.png."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")


def database_options(function: Callable[..., None]) -> Callable[..., None]:
    direction = click.option(
        "--direction",
        type=click.Choice(["higher", "lower"]),
        help="Which scores are better, where a table does not say; or write TABLE:lower.",
    )
    images = click.option(
        "--images", metavar="DIR", help="Where a table's paths start.  [default: beside it]"
    )
    columns = click.option(
        "--column",
        multiple=True,
        metavar="ROLE=NAME",
        callback=_parse_columns,
        help="A table's column for the image, score, reference or distortion. Repeatable.",
    )
    return direction(images(columns(function)))


def _parse_columns(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    columns = {}
    for pair in pairs:
        role, _equals, name = pair.partition("=")
        if role not in ("image", "score", "reference", "distortion") or not name:
            raise click.BadParameter(
                f"{pair!r} is not image=, score=, reference= or distortion=NAME"
            )
        columns[role] = name
    return columns
