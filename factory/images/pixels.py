"""The one in-memory form of a picture: RGB, uint8, height × width × 3."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from factory.basics.errors import BadImage

Pixels = NDArray[np.uint8]
Window = tuple[slice, slice]  # its rows and columns, each with a start and a stop

GREY_WEIGHTS = (0.298936021293775, 0.587043074451121, 0.114020904255103)  # MATLAB's rgb2gray


def checked(image: np.ndarray) -> Pixels:
    """The image as a contiguous, writable array, or an error if it is not RGB uint8."""
    image = np.asarray(image)
    if image.dtype != np.uint8 or image.ndim != 3 or image.shape[2] != 3 or not image.size:
        raise BadImage(f"expected RGB uint8 of shape (H, W, 3), got {image.dtype} {image.shape}")
    return np.require(image, requirements=("C", "W"))


def checksum(image: Pixels) -> str:
    """Names a picture by its content, whatever file it came in."""
    digest = hashlib.sha256(dimensions(image).encode())
    digest.update(np.ascontiguousarray(image).data)
    return digest.hexdigest()[:16]


def dimensions(image: np.ndarray) -> str:
    return f"{image.shape[1]}x{image.shape[0]}"


def to_pixels(values: np.ndarray) -> Pixels:
    """Rounds and clips values on the 0..255 scale."""
    rounded = np.rint(values)
    return np.clip(rounded, 0, 255, out=rounded).astype(np.uint8)


def check_same_size(reference: Pixels, distorted: Pixels) -> None:
    if distorted.shape != reference.shape:
        raise BadImage(size_mismatch(reference, distorted))


def size_mismatch(reference: Pixels, distorted: Pixels) -> str:
    return f"size {dimensions(distorted)}, but the reference is {dimensions(reference)}"
