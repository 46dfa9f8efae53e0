"""What rated databases and tables of scores share as training data: a list of image files."""

from collections.abc import Sequence
from typing import Generic, TypeVar

from factory import images
from factory.basics.errors import BadImage
from factory.dataset.stores import CONTENT, Row
from factory.images.pixels import Pixels

from .splits import ChooseWindow

File = TypeVar("File", bound=images.EncodedImage)


class ListedImages(Generic[File]):
    """Each row's `number` is its image's place among the files."""

    _files: Sequence[File]

    def image(self, label: Row) -> Pixels:
        file = self._files[label["number"]]
        if CONTENT not in label:
            return images.load(file)
        try:
            return images.decode(label[CONTENT], file.name)
        except BadImage as error:
            raise BadImage(f"{file}: {error}") from None

    def part(self, label: Row, choose: ChooseWindow) -> Pixels:
        image = self.image(label)
        return image[choose(*image.shape[:2])]

    def name(self, label: Row) -> str:
        return str(self._files[label["number"]])
