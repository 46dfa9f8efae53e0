"""Photographs and clocks for the benchmarks."""

import statistics
import time
from collections.abc import Callable
from importlib.resources import files

import numpy as np
from PIL import Image, ImageOps

from factory import images
from factory.pixels import Pixels


def photograph(where: str | None, width: int, height: int) -> Pixels:
    """Scaled and cropped to the size; by default, one that ships with scikit-image."""
    name = "astronaut.png" if width <= 512 else "retina.jpg"
    image = Image.fromarray(images.load(where or str(files("skimage.data") / name)))
    return np.array(ImageOps.fit(image, (width, height), Image.Resampling.LANCZOS))


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def median_cpu_seconds(*rivals: Callable[[], object], rounds: int = 7) -> list[float]:
    """The rivals take turns, after a warm-up, so that a busy machine slows them alike."""
    times = [[cpu_seconds(rival) for rival in rivals] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]
