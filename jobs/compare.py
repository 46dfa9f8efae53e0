"""Full-reference scores of images against one reference."""

import click

from factory.errors import BadImage, FactoryError
from jobs.console import say_json, say_table, warn
from jobs.job import INCOMPLETE, Job, json_option, plugin_option, split_methods
from jobs.maps import MapWriter, map_option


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
) -> None:
    """Score each IMAGE against its pristine REFERENCE."""
    from factory.evaluation.panel import Panel
    from factory.images import load
    from factory.metrics.catalogue import DEFAULT_METRICS
    from factory.metrics.chroma_table import load_chroma_table
    from factory.storage import redact

    names, judges = split_methods(metrics or DEFAULT_METRICS, kind="metric")
    writer = MapWriter(maps, judges) if maps else None
    table = load_chroma_table(chroma_table) if chroma_table else None
    pristine = load(reference)
    try:
        panel = Panel(pristine, names, judges, table)
    except BadImage as error:
        raise BadImage(f"{reference}: {error}") from None
    rows = []
    for image in images:
        try:
            distorted = load(image)
        except FactoryError as error:
            warn(f"error: {error}")
            continue
        try:
            rows.append({"image": redact(image), **panel.score(distorted)})
        except BadImage as error:
            warn(f"error: {redact(image)}: {error}")
            continue
        if writer:
            writer.write(redact(image), distorted, pristine)
        if as_json:
            say_json(rows[-1])
    if rows and not as_json:
        say_table(["image", *names, *judges], [list(row.values()) for row in rows])
    if len(rows) < len(images):
        raise click.exceptions.Exit(INCOMPLETE)


if __name__ == "__main__":
    command()
