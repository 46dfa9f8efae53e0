"""The cost of one `camera` image, everything included, beside one of `wide`, on one core."""

import click

from benchmarks.common import build_one, photograph, size_option
from factory.recipes import load_recipe


@click.command(help=__doc__)
@click.argument("where", metavar="[PHOTOGRAPH]", required=False)
@size_option
def main(where: str | None, size: tuple[int, int]) -> None:
    for name in ("camera", "wide"):
        seconds, facts = build_one(photograph(where, *size), load_recipe(name, sample=64))
        print(f"{name:7} {seconds / facts.reference.images * 1e3:.1f} ms an image")


if __name__ == "__main__":
    main()
