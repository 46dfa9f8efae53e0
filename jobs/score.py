"""`score`: scores files, folders, shards and URLs with a blind model."""

from typing import TYPE_CHECKING, Any

import click

import iqa_factory as iqa
from factory.basics.console import warn
from factory.basics.errors import UsageError
from factory.basics.text import counted, describe_counts
from jobs.command import INCOMPLETE, Command, end_with_errors, json_option
from jobs.console import say, say_json

if TYPE_CHECKING:
    from iqa_factory._scoring import ScoredImage, ScoreSummary


@click.command(
    "score",
    cls=Command,
    example="photos/ --out scores.parquet --report scores.html",
    lists=["shipped models"],
)
@click.argument("paths", metavar="PATH...", nargs=-1)
@json_option
def command(paths: tuple[str, ...], out: str | None, as_json: bool, **options: Any) -> None:
    """Score images from 0 to 100, where higher is better. No originals are needed.

    A PATH is an image, a folder, a zip, a tar, a Parquet or Arrow file, or a pattern such as
    'shard-{000..099}.tar' or '*.tar'.
    """
    if not (paths or options["from_list"]):
        raise click.UsageError("Missing argument 'PATH...', or the option --from-list.")
    if out and as_json:
        raise UsageError("--json does not go with --out")
    if out:
        try:
            _show_table(iqa.score(paths, out=out, **options))
        except iqa.Incomplete as error:
            _show_table(error.result)
            failed = counted(error.result.failed, "image")
            total = [f"{failed} without a score; see the column `error`"]
            end_with_errors(error.problems + (total if error.result.failed else []))
        return
    summary = iqa.score(paths, on_result=_show_json if as_json else show_score, **options)
    if summary.passed_over:
        warn(describe_counts("passed over", summary.passed_over))
    if summary.failed:
        raise click.exceptions.Exit(INCOMPLETE)


def show_score(result: "ScoredImage | iqa.FactoryError") -> None:
    if isinstance(result, iqa.FactoryError):
        warn(f"error: {result}")
        return
    faults = "".join(f"{fault} {value:<3.0f} " for fault, value in result.faults.items())
    say(f"{result.score:6.2f}  {faults}{result.name}")
    if result.note:
        warn(f"note: {result.name}: {result.note}")


def _show_json(result: "ScoredImage | iqa.FactoryError") -> None:
    if isinstance(result, iqa.FactoryError):
        warn(f"error: {result}")
        return
    optional = {"faults": result.faults, "note": result.note}
    given = {key: value for key, value in optional.items() if value}
    say_json({"image": result.name, "score": result.score, **given})


def _show_table(summary: "ScoreSummary") -> None:
    images = counted(summary.scored + summary.failed, "image")
    say(f"{summary.table}: {images}, {summary.read_now:,} read now")
    if summary.noted:
        say(f"{counted(summary.noted, 'score')} may mean little; see the column `note`")
    if summary.passed_over:
        say(describe_counts("passed over", summary.passed_over))
    if summary.report:
        say(summary.report)


if __name__ == "__main__":
    command()
