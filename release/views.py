"""Small views of photographs, which give more content and more local labels for the same work."""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from factory import Dataset
from factory.basics.errors import FactoryError
from factory.basics.seeds import seed_for
from factory.collection.walking import load_all
from factory.distortions.encodings import PNG
from factory.images.pixels import Pixels, checksum

SIDE = 256


def views(photograph: Pixels) -> Iterator[Pixels]:
    """Two opposite corners at full size, a part at three quarters, and the middle of the whole."""
    rng = np.random.default_rng(seed_for(checksum(photograph), "views"))
    across = int(rng.integers(2))
    yield _window(photograph, SIDE, 0, across)
    yield _window(photograph, SIDE, 1, 1 - across)
    yield _window(photograph, SIDE * 4 // 3, *rng.random(2))
    yield _window(photograph, min(photograph.shape[:2]), 0.5, 0.5)


def write_views(photographs: Path, folder: Path) -> None:
    """One folder a photograph, named by its pixels."""
    for photograph in read_all(photographs):
        own = folder / checksum(photograph)
        own.mkdir(parents=True, exist_ok=True)
        for number, view in enumerate(views(photograph)):
            (own / f"{number}.png").write_bytes(PNG.encode(view))


def write_originals(photographs: Path, of_views: Dataset, split: str, folder: Path) -> None:
    """The whole photographs whose views are in that split."""
    names = {source.partition("/")[0] for source in of_views.labels(split)["source"].to_pylist()}
    folder.mkdir(parents=True, exist_ok=True)
    for photograph in read_all(photographs):
        name = checksum(photograph)
        if name in names:
            (folder / f"{name}.png").write_bytes(PNG.encode(photograph))


def read_all(photographs: Path) -> Iterator[Pixels]:
    for _, photograph in load_all(str(photographs)):
        if isinstance(photograph, FactoryError):
            raise SystemExit(f"error: {photograph}")
        yield photograph


def _window(photograph: Pixels, side: int, down: float, across: float) -> Pixels:
    """`down` and `across` run from 0 to 1."""
    height, width = photograph.shape[:2]
    side = min(side, height, width)
    top = round(down * (height - side))
    left = round(across * (width - side))
    window = photograph[top : top + side, left : left + side]
    return np.asarray(cv2.resize(window, (SIDE, SIDE), interpolation=cv2.INTER_AREA))
