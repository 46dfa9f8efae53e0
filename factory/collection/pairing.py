"""Finds the reference that belongs to an image, by their names in two folders."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from factory.images import has_image_suffix


class Partners:
    """Matching ignores extensions, letter case, and `strip_suffix` at the end of a stem."""

    def __init__(self, references: Iterable[str], strip_suffix: str = "") -> None:
        self._strip_suffix = strip_suffix
        self._by_stem: dict[str, list[str]] = defaultdict(list)
        for name in references:
            self._by_stem[self._stem(name)].append(name)

    def of(self, image: str) -> list[str]:
        """The references that it could belong to. One of the very same name wins."""
        found = self._by_stem.get(self._stem(image), [])
        return [image] if image in found else found

    def _stem(self, name: str) -> str:
        stem = name.rpartition(".")[0] if has_image_suffix(name) else name
        return unicodedata.normalize("NFC", stem.removesuffix(self._strip_suffix)).casefold()
