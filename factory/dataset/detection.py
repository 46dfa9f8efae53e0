"""Tells a dataset's folder from any other, without the libraries that reading one needs."""

from contextlib import suppress

from factory.basics.errors import MissingFile
from factory.dataset import layout
from factory.storage import Location


def is_dataset(root: Location) -> bool:
    """Whether the folder holds a dataset, finished or not."""
    root.check_reachable()
    if root.is_local and root.kind() != "directory":
        return False
    with suppress(MissingFile):  # other programs write files of this name too
        if b'"format_version"' in (root / layout.MANIFEST).read(0, 256):  # it is the first key
            return True
    return has_begun(root)


def has_begun(root: Location) -> bool:
    """A build that ends before it has stored its recipe leaves only its lease or its logs."""
    if (root / layout.RECIPE).exists():
        return True
    has_state = not root.is_web and (root / layout.STATE).exists()
    return has_state and [entry.name for entry in root.page().entries] == [layout.STATE]
