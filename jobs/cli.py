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

_JOBS = (
    demo,
    build,
    fuse,
    compare,
    train,
    score,
    selection,
    evaluate,
    export,
    verify,
    report,
    publish,
    download,
)


@click.group(
    commands=[job.command for job in _JOBS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(VERSION)
def main() -> None:
    """Photographs in; a quality-labelled dataset and a blind quality model out."""
