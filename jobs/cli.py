"""`iqa-factory NAME`, which is `python jobs/NAME.py`."""

import click

from factory.basics.version import VERSION
from jobs import (
    build,
    compare,
    demo,
    download,
    evaluate,
    export,
    fuse,
    publish,
    report,
    score,
    selection,
    train,
    verify,
)
from jobs.help import write_examples

_JOBS = (
    demo,
    score,
    selection,
    compare,
    build,
    verify,
    report,
    fuse,
    train,
    evaluate,
    export,
    publish,
    download,
)
_EXAMPLES = [
    "iqa-factory score photo.jpg --faults",
    "iqa-factory build photos/ dataset/ --recipe camera",
    "iqa-factory train dataset/ run/ --preset fast",
]


class _Group(click.Group):
    def list_commands(self, context: click.Context) -> list[str]:
        return list(self.commands)  # in the order of their use

    def format_commands(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(
                [(name, each.get_short_help_str(200)) for name, each in self.commands.items()]
            )

    def format_epilog(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        write_examples(formatter, _EXAMPLES)


@click.group(
    cls=_Group,
    commands=[job.command for job in _JOBS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(VERSION)
def main() -> None:
    """Score the technical quality of images, and build datasets to train your own models.

    For the recipes, see `build --help`. For the shipped models, see `score --help`. For the
    metrics, see `compare --help`. For the architectures and presets, see `train --help`.
    """
