"""Full-reference scores of images against their references."""

from typing import TYPE_CHECKING

import click

from factory.basics.text import counted, storable
from jobs.console import say_json, say_table, warn
from jobs.job import INCOMPLETE, Job, json_option, plugin_option, split_methods
from jobs.maps import MapWriter, map_option

if TYPE_CHECKING:
    from factory.scoring.pairs import Compared
    from factory.storage import Location


@click.command("compare", cls=Job)
@click.argument("reference")
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True)
@click.option(
    "--metric",
    "metrics",
    multiple=True,
    metavar="NAME|RUN|FILE",
    help="A metric or a model. Repeatable.  [default: a build's five]",
)
@click.option("--chroma-table", metavar="FILE", help="The CID authors' LAB2000HL table, as .npy.")
@click.option("--out", metavar="FILE", help="Write a .parquet or .csv table, and print none.")
@map_option
@json_option
@plugin_option
def command(
    reference: str,
    images: tuple[str, ...],
    metrics: tuple[str, ...],
    chroma_table: str | None,
    as_json: bool,
    maps: str | None = None,
    out: str | None = None,
) -> None:
    """Score each IMAGE against its pristine REFERENCE.

    Given two folders, it pairs their files by name, whatever their extensions.
    """
    from factory.metrics.catalogue import DEFAULT_METRICS
    from factory.metrics.chroma_table import load_chroma_table
    from factory.scoring.pairs import compare_pairs, find_pairs

    names, judges = split_methods(metrics or DEFAULT_METRICS, kind="metric")
    writer = MapWriter(maps, judges) if maps else None
    table = _table_location(out) if out else None
    chroma = load_chroma_table(chroma_table) if chroma_table else None
    pairs, problems = find_pairs(reference, images)
    for problem in problems:
        warn(f"error: {problem}")
    results = []
    for result in compare_pairs(pairs, names, judges, chroma):
        results.append(result._replace(pixels=None))
        if result.pixels is None:
            warn(f"error: {result.error}")
            continue
        if writer:
            writer.write(result.pair.image[0], *result.pixels)
        if as_json:
            say_json({"image": result.pair.image[0], **result.scores})
    rows = [[each.pair.image[0], *each.scores.values()] for each in results if not each.error]
    if table and results:
        _write(table, results, [*names, *judges])
        warn(f"{table}: {counted(len(results), 'image')}")
    elif rows and not as_json:
        say_table(["image", *names, *judges], rows)
    if problems or len(rows) < len(results):
        raise click.exceptions.Exit(INCOMPLETE)


def _table_location(out: str) -> "Location":
    from factory.scoring.output import check_table_name
    from factory.storage import Location

    check_table_name(table := Location.of(out))
    table.reach()
    return table


def _write(file: "Location", results: "list[Compared]", methods: list[str]) -> None:
    import pyarrow as pa

    from factory.scoring.output import table_writer

    columns = {
        "image": [storable(each.pair.image[0]) for each in results],
        "reference": [storable(each.pair.reference[0]) for each in results],
        **{m: pa.array([each.scores.get(m) for each in results], pa.float64()) for m in methods},
        "error": pa.array([each.error and storable(each.error) for each in results], pa.string()),
    }
    with table_writer(file, (table := pa.table(columns)).schema) as write:
        write(table)


if __name__ == "__main__":
    command()
