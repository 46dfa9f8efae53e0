"""Blind scores for files, folders, shards and URLs."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from factory.basics.console import ConsoleProgress, warn
from factory.basics.errors import FactoryError, UsageError
from factory.basics.text import counted, describe_counts
from jobs.console import say, say_json
from jobs.job import INCOMPLETE, Job, json_option, map_option, max_side_option, workers_option

if TYPE_CHECKING:
    from factory.collection.walking import Found
    from factory.report.maps import MapWriter
    from factory.scoring.run import Scored
    from factory.storage import Location
    from models import TrainedModel

_NEED_A_TABLE = "report", "workers", "keep"
_NEED_PRINTING = "maps", "as_json"


@click.command("score", cls=Job)
@click.argument("paths", metavar="PATH...", nargs=-1)
@click.option("--from-list", metavar="FILE", help="A text file with one path or URL a line.")
@click.option(
    "--model",
    metavar="NAME|RUN|FILE",
    help="A run, a model file, or a shipped model: default, large, photo-1, twoscale or eonss.",
)
@max_side_option
@click.option("--faults", is_flag=True, help="Add the severity of blur, noise and so on.")
@map_option
@json_option
@click.option(
    "--out", metavar="FILE", help="Score on Ray into a .parquet or .csv; a rerun resumes."
)
@click.option("--report", metavar="FILE", help="With --out: write an HTML page about the scores.")
@click.option("--column", metavar="NAME", help="A table's column with the images; * for all.")
@click.option("--suffix", metavar="SUFFIX", help="The suffix of a tar's images; * for all.")
@click.option(
    "--keep",
    multiple=True,
    metavar="COLUMN",
    help="With --out: carry along a column, a JSON key or a caption's suffix. Repeatable.",
)
@workers_option
@click.option("--no-gpu", is_flag=True, help="Score on the CPUs, even if there are GPUs.")
@click.pass_context
def command(
    context: click.Context,
    paths: tuple[str, ...],
    model: str | None,
    as_json: bool,
    maps: str | None = None,
    max_side: int | None = None,
    faults: bool = False,
    out: str | None = None,
    report: str | None = None,
    column: str | None = None,
    suffix: str | None = None,
    workers: int | None = None,
    no_gpu: bool = False,
    from_list: str | None = None,
    keep: tuple[str, ...] = (),
) -> None:
    """Score images from 0 to 100, higher is better, without their references.

    A PATH is an image, a folder, a zip, a tar, a Parquet or Arrow file, or a pattern such as
    'shard-{000..099}.tar' or '*.tar'.
    """
    from factory.basics.device import best_device
    from factory.collection.samples import Choices
    from factory.collection.walking import walk
    from factory.report.maps import MapWriter
    from factory.storage import Location
    from models.trained import TrainedModel, find

    if not (paths or from_list):
        raise click.UsageError("Missing argument 'PATH...', or the option --from-list.")
    for option in context.command.params:
        if (
            option.name in (_NEED_PRINTING if out else _NEED_A_TABLE)
            and context.params[option.name]
        ):
            raise UsageError(f"{option.opts[0]} {'does not go with' if out else 'needs'} --out")
    file = find(model, resuming=Location.of(out) if out else None)
    judge = TrainedModel(file, max_side, "cpu" if out or no_gpu else best_device())
    judge.check_blind(faults)
    if not out:
        writer = MapWriter(maps, {model or "default": judge}) if maps else None
        found = walk(paths, Choices(column, suffix, takes_all=True), from_list)
        if _print_scores(found, judge, faults, as_json, writer):
            raise click.exceptions.Exit(INCOMPLETE)
        return

    from factory.cluster.preflight import output_location
    from factory.scoring.run import Options, score_collection

    table, page = output_location(out), output_location(report) if report else None
    choices = Choices(column, suffix, tuple(dict.fromkeys(keep)))
    options = Options(choices, faults, workers, not no_gpu, bool(page), from_list)
    _conclude(score_collection(paths, table, judge, options, ConsoleProgress()), table, page, model)


def _print_scores(
    found: "Iterator[Found]",
    judge: "TrainedModel",
    faults: bool,
    as_json: bool,
    maps: "MapWriter | None",
) -> int:
    """Returns the number of failures."""
    from factory.collection.walking import counting_passed_over
    from factory.scoring.here import score_here

    failures = 0
    passed_over: Counter[str] = Counter()
    for scored in score_here(counting_passed_over(found, passed_over), judge, faults):
        if isinstance(scored, FactoryError):
            warn(f"error: {scored}")
            failures += 1
            continue
        name, image, score, severities, note = scored
        if as_json:
            optional = {"faults": severities, "note": note}
            say_json({"image": name, "score": score} | {k: v for k, v in optional.items() if v})
        else:
            listed = "".join(f"{fault} {value:<3.0f} " for fault, value in severities.items())
            say(f"{score:6.2f}  {listed}{name}")
            if note:
                warn(f"note: {name}: {note}")
        if maps:
            maps.write(name, image)
    if passed_over:
        warn(describe_counts("passed over", passed_over))
    return failures


def _conclude(
    scored: "Scored", table: "Location", page: "Location | None", model: str | None
) -> None:
    summary = scored.summary
    for name, cause in summary.errors:
        warn(f"error: {name}: {cause}")
    for problem in scored.problems:
        warn(f"error: {problem}")
    say(
        f"{table}: {counted(summary.scored + summary.bad, 'image')}, {scored.scored_now:,} read now"
    )
    if summary.noted:
        say(f"{counted(summary.noted, 'score')} may mean little; see the column `note`")
    if scored.passed_over:
        say(describe_counts("passed over", scored.passed_over))
    if page:
        from factory.scoring.page import collection_page
        from factory.storage import redact

        page.write(collection_page(scored, table.name, redact(model or "default")))
        say(str(page))
    if summary.bad:
        warn(f"error: {counted(summary.bad, 'image')} without a score; see the column `error`")
    if summary.bad or scored.problems:
        raise click.exceptions.Exit(INCOMPLETE)


if __name__ == "__main__":
    command()
