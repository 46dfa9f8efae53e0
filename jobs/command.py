"""What all commands share: their help, exit statuses, and one line for a failure."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import click

from factory.basics.console import warn
from factory.basics.errors import FactoryError, UsageError
from factory.basics.installs import require_full
from factory.basics.process import prepare_process
from factory.basics.verbosity import LOGGER, is_verbose
from jobs.help import describe_options, write_catalogue, write_examples
from jobs.options import options_of

INCOMPLETE = 1
BAD_USAGE = 2
INTERRUPTED = 130


def _set_verbosity(context: click.Context, _: click.Parameter, is_given: bool) -> None:
    if is_given:
        context.call_on_close(partial(LOGGER.setLevel, LOGGER.level))
        LOGGER.setLevel(logging.DEBUG)


_VERBOSE = click.Option(
    ["--verbose"],
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_set_verbosity,
    help="Show tracebacks, and Ray's own logs.",
)


def _report(error: FactoryError) -> None:
    from factory.storage import redact

    if is_verbose():
        from factory.cluster.traces import Trace

        for line in Trace.of(error, "the driver").text.splitlines():
            warn(line)
    warn(f"error: {redact(str(error))}")


def end_with_errors(problems: list[str]) -> None:
    """Prints each problem, and exits with the status 1 if there is any."""
    for problem in problems:
        warn(f"error: {problem}")
    if problems:
        raise click.exceptions.Exit(INCOMPLETE)


class Command(click.Command):
    interrupted = "interrupted"
    _params: list[click.Parameter] | None

    def __init__(
        self, *arguments: Any, example: str, lists: Sequence[str] = (), **options: Any
    ) -> None:
        """`example` has the arguments of a typical call, and `lists` names some `CATALOGUES`."""
        super().__init__(*arguments, **options)
        self.example = f"iqa-factory {self.name} {example}"
        self._lists = lists
        self.context_settings["help_option_names"] = ["-h", "--help"]

    @property
    def params(self) -> list[click.Parameter]:
        """They are made on first use, since that reads the function's source."""
        if self._params is None:
            own = [each for each in self._declared if isinstance(each, click.Option)]
            arguments = [each for each in self._declared if each not in own]
            self._params = [*arguments, *options_of(str(self.name), own), _VERBOSE]
        return self._params

    @params.setter
    def params(self, declared: list[click.Parameter]) -> None:
        self._declared = declared
        self._params = None

    def described_options(self) -> list[click.Option]:
        """Each option's help is what its function's docstring says of the keyword."""
        options = [each for each in self.params if isinstance(each, click.Option)]
        describe_options(str(self.name), options)
        return options

    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        self.described_options()
        super().format_options(context, formatter)

    def format_epilog(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        for name in self._lists:
            write_catalogue(formatter, name)
        write_examples(formatter, [self.example])

    def invoke(self, context: click.Context) -> Any:
        prepare_process()
        try:
            if self.name != "score":
                require_full(str(self.name))
            return super().invoke(context)
        except FactoryError as error:
            _report(error)
            context.exit(BAD_USAGE if isinstance(error, UsageError) else INCOMPLETE)
        except KeyboardInterrupt:
            warn(self.interrupted)
            context.exit(INTERRUPTED)


class ResumableCommand(Command):
    interrupted = "interrupted; finished work is kept: run the same command again to resume"


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the results as JSON Lines."
)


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


columns_option = click.option(
    "--column", multiple=True, metavar="ROLE=NAME", callback=_parse_columns
)
