"""`Dataset`, and its forms for PyTorch and Ray Data."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

import numpy as np

import factory
from factory.basics.errors import UsageError
from iqa_factory._arguments import Place, text_of
from iqa_factory._flags import check_least

if TYPE_CHECKING:
    from ray.data import Dataset as RayDataset

    from iqa_factory._torch import TorchDataset, TorchStream

_BLOCK = 128  # images that one task of Ray Data reads


DatasetOrPlace: TypeAlias = Place | factory.Dataset
Datasets: TypeAlias = DatasetOrPlace | Iterable[DatasetOrPlace]


def root_of(dataset: DatasetOrPlace) -> str:
    return text_of(dataset.root if isinstance(dataset, factory.Dataset) else dataset)


def roots_of(datasets: Datasets) -> list[str]:
    if isinstance(datasets, str) or not isinstance(datasets, Iterable):
        return [root_of(datasets)]
    if roots := list(dict.fromkeys(map(root_of, datasets))):
        return roots
    raise UsageError("give at least one dataset")


class Dataset(factory.Dataset):
    """A dataset at a path or URL, built or published, as it was when it was opened.

    Where a method takes a `split`, it is "train", "validation" or "test", or None for all.
    """

    def __repr__(self) -> str:
        return f"<Dataset of {len(self):,} images at {self.root}>"

    @overload
    def torch(
        self,
        split: str | None = None,
        crop: int | None = None,
        streaming: Literal[False] = False,
        *,
        references: bool = False,
    ) -> "TorchDataset": ...
    @overload
    def torch(
        self,
        split: str | None = None,
        crop: int | None = None,
        *,
        streaming: Literal[True],
        references: bool = False,
    ) -> "TorchStream": ...
    def torch(
        self,
        split: str | None = None,
        crop: int | None = None,
        streaming: bool = False,
        *,
        references: bool = False,
    ) -> "TorchDataset | TorchStream":
        """A dataset for a `DataLoader`, of float32 images (3, H, W) on 0–1 and labels on 0–100.

        A `crop` is a square of that side: random in the train split, and central in the others.
        With `streaming`, it is an `IterableDataset` that shuffles for itself, reads neighbouring
        images together, and divides them among the ranks and the loader's workers.
        With `references`, each sample is (image, reference, label), and both have the same crop.
        """
        from iqa_factory._torch import TorchDataset, TorchStream

        check_least("crop", crop, 1)
        if references:
            self.manifest.require_references(self.root)
        return (TorchStream if streaming else TorchDataset)(self, split, crop, references)

    def ray(self, split: str | None = None) -> "RayDataset":
        """A Ray dataset of the rows of `labels`, each with its `image` as RGB uint8.

        If Ray is not connected, it is connected as by the commands, until the program ends.
        """
        import ray.data

        from factory.cluster import connection, plugins

        labels = self.labels(split).combine_chunks()
        store = self.store
        unopened = [plugins.shipment()]

        def with_image(row: dict[str, Any]) -> dict[str, Any]:
            if unopened:  # once for each copy of this function
                plugins.receive(unopened.pop())
            return row | {"image": store.image(row).pixels}

        connection.stay_connected()
        # A slice would ship all the rows with each block.
        blocks = np.array_split(
            np.arange(len(labels)), max(len(labels) // _BLOCK, min(len(labels), 8), 1)
        )
        return ray.data.from_arrow([labels.take(rows) for rows in blocks]).map(with_image)
