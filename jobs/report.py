"""A dataset → one HTML page."""

import click

from jobs.console import say
from jobs.job import Job, plugin_option


@click.command("report", cls=Job)
@click.argument("dataset")
@click.option("--out", metavar="FILE", help="[default: DATASET/report.html]")
@plugin_option
def command(dataset: str, out: str | None) -> None:
    """Describe DATASET in one self-contained page of plots and pictures."""
    from factory import Dataset
    from factory.basics.errors import UsageError
    from factory.cluster.preflight import output_location
    from factory.report.page import render_page

    if out and not out.lower().endswith((".html", ".htm")):
        raise UsageError(f"{out}: the report's name must end in .html")
    page = output_location(out) if out else output_location(dataset) / "report.html"
    page.write(render_page(Dataset(dataset)))
    say(f"The report is in {page}")


if __name__ == "__main__":
    command()
