"""The distortions by name."""

from factory.distortions import blur, compression, jpeg2000, noise
from factory.registry import Registry

DISTORTIONS = Registry("distortion", [noise.NOISE, blur.BLUR, compression.JPEG, jpeg2000.JP2K])
