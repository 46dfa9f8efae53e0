"""`verify` and `report`."""

import os
from dataclasses import dataclass
from typing import Annotated

from factory.basics.console import ConsoleProgress
from factory.basics.errors import Incomplete, UsageError
from factory.basics.text import counted
from factory.dataset.manifest import read_manifest
from factory.dataset.verify import find_damage
from factory.storage import Location
from iqa_factory._arguments import Place, Places, load_plugins, output_at, text_of
from iqa_factory._dataset import Dataset, DatasetOrPlace, root_of
from iqa_factory._flags import Flag


@dataclass(frozen=True)
class Verified:
    """What `verify` found."""

    root: str
    files: int
    damage: dict[str, str]  # by path: what is wrong with that file


def verify(dataset: DatasetOrPlace) -> Verified:
    """Checks every file of a dataset against its manifest. Damage raises `Incomplete`.

    Args:
        dataset: A built or published dataset. A remote one is checked on the cluster, if
            `RAY_ADDRESS` names one.

    Example:
        >>> iqa.verify("set").damage
        {}
    """
    root = Location.of(root_of(dataset))
    manifest = read_manifest(root)
    progress = ConsoleProgress()
    if os.environ.get("RAY_ADDRESS") and not root.is_local:
        from factory.cluster.pools import open_pool

        with open_pool(progress=progress) as pool:
            damage = find_damage(root, manifest, progress, pool)
    else:
        damage = find_damage(root, manifest, progress)
    result = Verified(str(root), len(manifest.files), damage)
    if damage:
        files = counted(result.files, "file")
        remedy = "`download` fetches" if manifest.publication else "`build --repair` renders"
        message = f"{root}: {len(damage):,} of {files} missing or damaged; {remedy} them again"
        raise Incomplete(message, result, [f"{path}: {fault}" for path, fault in damage.items()])
    return result


def report(
    dataset: DatasetOrPlace,
    *,
    out: Annotated[Place | None, Flag("FILE")] = None,
    plugin: Annotated[Places | None, Flag("MODULE|FILE")] = None,
) -> str:
    """Describes a dataset in one HTML page of plots and pictures, and gives the page's location.

    Args:
        dataset: A built dataset.
        out: The page to write. By default, report.html in the dataset's folder.
        plugin: A module or file that registers your own distortions, metrics or networks.

    Example:
        >>> iqa.report("set").endswith("set/report.html")
        True
    """
    from factory.report.page import render_page  # Matplotlib is slow to import

    if out and not text_of(out).lower().endswith((".html", ".htm")):
        raise UsageError(f"{text_of(out)}: the report's name must end in .html")
    load_plugins(plugin)
    page = output_at(out) if out else output_at(root_of(dataset)) / "report.html"
    page.write(render_page(Dataset(root_of(dataset)), ConsoleProgress()))
    return str(page)
