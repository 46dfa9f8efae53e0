"""`compare`: scores images against their references."""

from typing import TYPE_CHECKING, Any

import click

import iqa_factory as iqa
from factory.basics.console import warn
from factory.basics.text import counted
from jobs.command import INCOMPLETE, Command, json_option
from jobs.console import say_json, say_table

if TYPE_CHECKING:
    from iqa_factory._comparing import ComparedImage


@click.command(
    "compare",
    cls=Command,
    example="original.png copy.jpg --metric psnr --metric consensus",
    lists=["metrics"],
)
@click.argument("reference")
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True)
@json_option
def command(reference: str, images: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Score each IMAGE against its pristine REFERENCE.

    Given two folders, it pairs their files by name, whatever their extensions.
    """

    def show(result: "ComparedImage | iqa.FactoryError") -> None:
        if isinstance(result, iqa.FactoryError):
            warn(f"error: {result}")
        elif as_json:
            say_json({"image": result.name, **result.scores})

    summary = iqa.compare(reference, images, on_result=show, **options)
    if summary.table:
        warn(f"{summary.table}: {counted(len(summary.images) + summary.failed, 'image')}")
    elif summary.images and not as_json:
        rows = [[image.name, *image.scores.values()] for image in summary.images]
        means = [["mean", *summary.means.values()]] if summary.are_folders else []
        say_table(["image", *summary.means], rows + means)
    if summary.failed or summary.unpaired:
        raise click.exceptions.Exit(INCOMPLETE)


if __name__ == "__main__":
    command()
