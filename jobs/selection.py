"""`select`: copies the samples that a table of scores shows to be worth keeping."""

from typing import Any

import click

import iqa_factory as iqa
from factory.basics.text import counted
from jobs.command import ResumableCommand, end_with_errors
from jobs.console import say


@click.command("select", cls=ResumableCommand, example="scores.parquet good/ --best 0.5")
@click.argument("scores")
@click.argument("dest")
def command(scores: str, dest: str, **options: Any) -> None:
    """Copy the images that scored well to DEST, with their annotations and in their own format.

    SCORES is a table that `score --out` wrote. Repeat the command to resume.
    """
    try:
        selected = iqa.select(scores, dest, **options)
    except iqa.Incomplete as error:
        selected = error.result
    lowest = f", which score {selected.lowest_score:.2f} or more" if selected.kept else ""
    of_all = counted(selected.scored, "image")
    say(f"{selected.destination}: kept {selected.kept:,} of {of_all}{lowest}")
    say(f"{counted(selected.files_written, 'file')} written now")
    if selected.came_along:
        say(f"{counted(selected.came_along, 'other image')} came along, as part of a kept sample")
    if selected.left_behind:
        more = ", …" if selected.left_behind > len(selected.first_left_behind) else ""
        names = ", ".join(selected.first_left_behind) + more
        say(f"{counted(selected.left_behind, 'other file')} left behind: {names}")
    end_with_errors(selected.problems)
