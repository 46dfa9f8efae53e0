"""The distortions by name."""

from factory.distortions import (
    blur,
    colour,
    compression,
    enhancement,
    geometry,
    jpeg2000,
    noise,
    tone,
)
from factory.registry import Registry

DISTORTIONS = Registry(
    "distortion",
    [
        noise.NOISE,
        blur.BLUR,
        compression.JPEG,
        jpeg2000.JP2K,
        compression.WEBP,
        compression.AVIF,
        compression.JXL,
        blur.LENS_BLUR,
        blur.MOTION_BLUR,
        noise.CHROMA_NOISE,
        noise.IMPULSE_NOISE,
        noise.MULTIPLICATIVE_NOISE,
        noise.POISSON_NOISE,
        enhancement.DENOISE,
        enhancement.SHARPEN,
        geometry.RESCALE,
        geometry.PIXELATE,
        geometry.JITTER,
        geometry.BLOCK_LOSS,
        colour.QUANTISE,
        colour.COLOUR_SHIFT,
        colour.FRINGING,
        colour.SATURATE,
        colour.DESATURATE,
        tone.BRIGHTEN,
        tone.DARKEN,
        tone.LOW_CONTRAST,
        tone.HIGH_CONTRAST,
    ],
)
