"""Versions of the libraries that decide pixels and scores."""

from functools import cache
from importlib.metadata import PackageNotFoundError, version

import cv2
import imagecodecs
from PIL import features

from factory.basics.version import VERSION


@cache
def versions() -> dict[str, str]:
    packages = ("imagecodecs", "numba", "numpy", "pillow", "pyarrow", "torch")
    return {
        "iqa-factory": VERSION,
        **{name: _installed(name) for name in packages},
        "opencv": cv2.__version__,
        "libjpeg": imagecodecs.jpeg8_version(),
        "openjpeg": str(features.version("jpg_2000")),
        "libwebp": str(features.version("webp")),
        "libavif": f"{features.version('avif')} in Pillow {_installed('pillow')}",
        "libjxl": imagecodecs.jpegxl_version(),
    }


def _installed(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"
