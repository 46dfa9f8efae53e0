"""The numbers that define EONSS, shared by its torch code and its graph."""

from typing import NamedTuple

SIDE = 235  # of a patch
STRIDE = 128  # between the patches that score a whole image
POOLING = 2  # the side of the maximum that ends each stage


class Convolution(NamedTuple):
    inputs: int
    outputs: int
    side: int
    stride: int
    pad: int


STAGES = (
    Convolution(inputs=3, outputs=8, side=5, stride=2, pad=2),
    Convolution(inputs=8, outputs=16, side=5, stride=2, pad=2),
    Convolution(inputs=16, outputs=32, side=5, stride=2, pad=2),
    Convolution(inputs=32, outputs=64, side=3, stride=1, pad=0),
)
