"""`publish` and `download`."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

from factory.basics.console import ConsoleProgress
from factory.basics.errors import UsageError
from factory.dataset.manifest import Publication
from factory.storage import Location
from iqa_factory._arguments import (
    Place,
    Places,
    load_plugins,
    output_at,
)
from iqa_factory._dataset import Dataset, DatasetOrPlace, root_of
from iqa_factory._flags import Flag, checked


@dataclass(frozen=True)
class Published:
    """What `publish` wrote."""

    root: str
    images: int
    shards: int
    size: int  # bytes


@checked
def publish(
    dataset: DatasetOrPlace,
    destination: Place,
    *,
    format: Literal["webdataset", "parquet"] | None = None,
    shard_size: Annotated[int | str, Flag("SIZE")] = "500MB",
    licence: str | None = None,
    credit: Annotated[str | None, Flag("TEXT")] = None,
    references: bool = False,
    workers: Annotated[int | None, Flag("N", least=1)] = None,
    plugin: Annotated[Places | None, Flag("MODULE|FILE")] = None,
) -> Published:
    """Writes a dataset as shuffled shards by split, with a card. Call it again to resume.

    Args:
        dataset: A built dataset.
        destination: A path or URL, or `hf://datasets/USER/NAME` for the Hugging Face Hub.
        format: The form of the shards. By default, `webdataset`; on the Hub, `parquet`.
        shard_size: The most that a shard holds, such as `1GB`. By default, 500MB.
        licence: The licence for the dataset's card, such as `cc-by-4.0`.
        credit: Whose photographs they are, for the dataset's card.
        references: Include the undamaged photographs, which full-reference models need.
        workers: The number of Ray workers. By default, one for each CPU.
        plugin: A module or file that registers your own distortions, metrics or networks.

    Example:
        >>> iqa.publish("set", "shards", format="parquet").images
        18
    """
    from factory.publishing import publish as publishing  # Ray is slow to import

    size = _bytes(shard_size)
    load_plugins(plugin)
    root = output_at(destination)
    source = Dataset(root_of(dataset))
    how = Publication(
        format=format or ("parquet" if root.is_hub else "webdataset"),
        shard_size=size,
        licence=licence,
        credit=credit,
        source=source.manifest.revision,
        references=references,
    )
    manifest = publishing.publish(source, root, how, workers, ConsoleProgress())
    shards = sum(len(manifest.published_shards(split)) for split in manifest.splits)
    written = sum(file.size for file in manifest.files.values())
    return Published(str(root), manifest.images, shards, written)


@checked
def download(
    url: Place,
    folder: Place,
    *,
    split: Annotated[str | None, Flag("NAME")] = None,
    workers: Annotated[int, Flag("N", least=1)] = 8,
) -> Dataset:
    """Fetches a dataset, and checks every file. Call it again to resume.

    Args:
        url: Where the dataset lies: on HTTP, S3, the Hub (`hf://`) or a disk.
        folder: Where to put it.
        split: Fetch only this split: `train`, `validation` or `test`.
        workers: The number of files to fetch at a time. By default, 8.

    Example:
        >>> len(iqa.download("shards", "copy"))
        18
    """
    from factory.publishing import download as downloading

    target = Location.of(folder)
    downloading.download(Location.of(url), target, split, workers, ConsoleProgress())
    return Dataset(target)


def _bytes(size: int | str) -> int:
    match = re.fullmatch(r"(\d+\.?\d*)\s*(k|m|g)?(i)?b?", str(size).strip().lower())
    if not match or not float(match[1]):
        raise UsageError(f"--shard-size: {size!r} is not a size such as 500MB")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmg".index(match[2] or " "))
