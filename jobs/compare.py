"""Full-reference scores of images against their references."""

from typing import TYPE_CHECKING, Any

import click

import iqa_factory as iqa
from factory.basics.console import warn
from factory.basics.text import counted
from jobs.command import INCOMPLETE, Command, json_option, map_option, plugin_option
from jobs.console import say_json, say_table

if TYPE_CHECKING:
    from iqa_factory._comparing import ComparedImage


@click.command("compare", cls=Command)
@click.argument("reference")
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True)
@click.option(
    "--metric",
    multiple=True,
    metavar="NAME|RUN|FILE",
    help="A metric or a model. Repeatable.  [default: a build's five]",
)
@click.option(
    "--channel",
    type=click.Choice(["rgb", "y"]),
    default="rgb",
    show_default=True,
    help="With y: psnr and ssim on BT.601 luma, as restoration papers report them.",
)
@click.option(
    "--crop", type=click.IntRange(min=0), default=0, metavar="PX", help="Leave out a border."
)
@click.option(
    "--strip-suffix", default="", metavar="TEXT", help="With _x4, pair a_x4.png with a.png."
)
@click.option("--chroma-table", metavar="FILE", help="The CID authors' LAB2000HL table, as .npy.")
@click.option("--out", metavar="FILE", help="Write a .parquet or .csv table, and print none.")
@map_option
@json_option
@plugin_option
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
