"""The shape of SigLIP's image tower, and its input. Its torch code and its graph share them."""

import numpy as np
from PIL import Image

from factory.images.pixels import Pixels

SIDE = 224
PATCH = 16
WIDTH = 768
HEADS = 12
LAYERS = 12
INNER_LAYER = 10  # its tokens' mean knows more of sharpness and noise than the embedding does
HALF_WHITE = 127.5  # 8-bit values are divided by it, and centred, to lie on −1 to 1
EPSILON = 1e-6  # of its layer normalisations


def patches(image: Pixels) -> np.ndarray:
    """The whole image, squeezed into a square as in SigLIP's training: uint8 (196, 768)."""
    square = np.asarray(Image.fromarray(image).resize((SIDE, SIDE), Image.Resampling.BICUBIC))
    count = SIDE // PATCH
    by_patch = square.reshape(count, PATCH, count, PATCH, 3).transpose(0, 2, 4, 1, 3)
    return by_patch.reshape(count * count, -1)
