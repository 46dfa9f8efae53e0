"""What all commands share: exit statuses, and one line for a failure."""

from typing import Any

import click

from factory.errors import FactoryError, UsageError
from jobs.console import warn

INCOMPLETE, BAD_USAGE, INTERRUPTED = 1, 2, 130


class Job(click.Command):
    interrupted = "interrupted"

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.context_settings["help_option_names"] = ["-h", "--help"]

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except FactoryError as error:
            from factory.storage import redact

            warn(f"error: {redact(str(error))}")
            context.exit(BAD_USAGE if isinstance(error, UsageError) else INCOMPLETE)
        except KeyboardInterrupt:
            warn(self.interrupted)
            context.exit(INTERRUPTED)


class ResumableJob(Job):
    interrupted = "interrupted; finished work is kept: run the same command again to resume"


workers_option = click.option(
    "--workers", type=click.IntRange(min=1), metavar="N", help="Ray actors.  [default: one a CPU]"
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
