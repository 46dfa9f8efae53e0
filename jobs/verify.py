"""Checks a dataset's files against its manifest."""

import os

import click

from factory.basics.console import ConsoleProgress
from factory.basics.errors import FactoryError
from factory.basics.text import counted
from jobs.console import say
from jobs.job import Job


@click.command("verify", cls=Job)
@click.argument("dataset")
def command(dataset: str) -> None:
    """Name every file of DATASET that is missing or damaged."""
    from factory.dataset.manifest import read_manifest
    from factory.dataset.verify import find_damage
    from factory.storage import Location

    root = Location.of(dataset)
    manifest = read_manifest(root)
    if os.environ.get("RAY_ADDRESS") and not root.is_local:
        from factory.cluster import connection
        from factory.cluster.pool import Pool

        with connection.connected(), Pool(progress=ConsoleProgress()) as pool:
            damage = find_damage(root, manifest, ConsoleProgress(), pool)
    else:
        damage = find_damage(root, manifest, ConsoleProgress())
    for path, fault in damage.items():
        say(f"{path}: {fault}")
    files = counted(len(manifest.files), "file")
    if damage:
        remedy = "`download` fetches" if manifest.publication else "`build --repair` renders"
        raise FactoryError(
            f"{root}: {len(damage):,} of {files} missing or damaged; {remedy} them again"
        )
    say(f"{root}: all {files} are whole")


if __name__ == "__main__":
    command()
