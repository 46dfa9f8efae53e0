"""A table of scores → the samples worth keeping."""

import click

from factory.basics.console import ConsoleProgress, warn
from factory.basics.text import counted
from jobs.console import say
from jobs.job import INCOMPLETE, ResumableJob, workers_option


@click.command("select", cls=ResumableJob)
@click.argument("scores")
@click.argument("dest")
@click.option("--min-score", type=float, metavar="X", help="Keep the images that score X or more.")
@click.option("--best", type=float, metavar="SHARE", help="Keep the best share, from 0 to 1.")
@workers_option
def command(
    scores: str, dest: str, min_score: float | None, best: float | None, workers: int | None
) -> None:
    """Copy the good samples of a scored collection into DEST, in the form that they came in.

    SCORES is a table that `score --out` wrote. Run it again to resume.
    """
    from factory.cluster.preflight import output_location
    from factory.selecting.run import select_images
    from factory.storage import Location

    destination = output_location(dest)
    selected = select_images(
        Location.of(scores), destination, min_score, best, workers, ConsoleProgress()
    )
    lowest = f", which score {selected.lowest_score:.2f} or more" if selected.kept else ""
    say(f"{destination}: kept {selected.kept:,} of {counted(selected.scored, 'image')}{lowest}")
    say(f"{counted(selected.files_written, 'file')} written now")
    if selected.came_along:
        say(f"{counted(selected.came_along, 'other image')} came along, as part of a kept sample")
    for problem in selected.problems:
        warn(f"error: {problem}")
    if selected.problems:
        raise click.exceptions.Exit(INCOMPLETE)
