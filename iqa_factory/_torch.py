"""A split of a dataset as PyTorch wants it."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from factory import Dataset
from factory.cluster import plugins
from factory.dataset.stores import PLACE_COLUMNS

if TYPE_CHECKING:
    from models.parts import cutting
else:
    from iqa_factory._models.parts import cutting


class TorchDataset(torch.utils.data.Dataset[tuple[Tensor, Tensor]]):
    """It holds the labels as Arrow arrays, which forked workers share without copying."""

    def __init__(self, dataset: Dataset, split: str | None, crop: int | None) -> None:
        columns = ["reference", "distortions", "levels", "checksum", "sqb", *PLACE_COLUMNS]
        self._labels, self._store = dataset.labels(split, columns).combine_chunks(), dataset.store
        self._crop, self._is_random = crop, split == "train"

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor]:
        (row,) = self._labels.slice(range(len(self))[index], 1).to_pylist()
        image = self._store.image(row).pixels
        if side := self._crop:
            image = cutting.pad_to(image, side)
            top, left = (self._start(length - side) for length in image.shape[:2])
            image = image[top : top + side, left : left + side]
        pixels = torch.tensor(image).permute(2, 0, 1).contiguous()
        return pixels / 255, torch.tensor(row["sqb"], dtype=torch.float32)

    def __getstate__(self) -> tuple[dict[str, object], bytes]:
        """A spawned worker may need a user's distortions, to render a dataset of recipes."""
        return vars(self), plugins.shipment()

    def __setstate__(self, state: tuple[dict[str, object], bytes]) -> None:
        vars(self).update(state[0])
        plugins.receive(state[1])

    def _start(self, spare: int) -> int:
        return int(torch.randint(spare + 1, ())) if self._is_random else spare // 2
