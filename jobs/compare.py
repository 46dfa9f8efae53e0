"""Full-reference scores of images against their references."""

import click

from factory.basics.console import warn
from factory.basics.text import counted
from jobs.console import say_json, say_table
from jobs.job import INCOMPLETE, Job, json_option, map_option, plugin_option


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
    from factory.report.maps import MapWriter
    from factory.scoring.pairs import compare_pairs, find_pairs
    from models.methods import split_methods

    names, judges = split_methods(metrics or DEFAULT_METRICS, kind="metric")
    writer = MapWriter(maps, judges) if maps else None
    if out:
        from factory.scoring.pairs_table import table_location, write_table  # Arrow is slow
    table = table_location(out) if out else None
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
        write_table(table, results, [*names, *judges])
        warn(f"{table}: {counted(len(results), 'image')}")
    elif rows and not as_json:
        say_table(["image", *names, *judges], rows)
    if problems or len(rows) < len(results):
        raise click.exceptions.Exit(INCOMPLETE)


if __name__ == "__main__":
    command()
