"""Builds ICC profiles from other colour metadata, such as code points, primaries and gamma."""

from collections.abc import Sequence

import imagecodecs
import numpy as np

from factory.basics.errors import BadImage
from factory.images.srgb import to_linear

Chromaticities = Sequence[float]  # x and y of white, red, green and blue

_D65 = (0.3127, 0.329)
_C = (0.31, 0.316)
_P3 = (0.68, 0.32, 0.265, 0.69, 0.15, 0.06)
SRGB = (*_D65, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
# By the code points of ITU-T H.273, which AVIF, HEIC, PNG and JPEG XL share.
_PRIMARIES = {
    4: (*_C, 0.67, 0.33, 0.21, 0.71, 0.14, 0.08),
    5: (*_D65, 0.64, 0.33, 0.29, 0.6, 0.15, 0.06),
    6: (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07),
    7: (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07),
    8: (*_C, 0.681, 0.319, 0.243, 0.692, 0.145, 0.049),
    9: (*_D65, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    11: (0.314, 0.351, *_P3),
    12: (*_D65, *_P3),
    22: (*_D65, 0.63, 0.34, 0.295, 0.605, 0.155, 0.077),
}
_GAMMAS = {4: 2.2, 5: 2.8, 8: 1.0, 17: 2.6}  # the video curves are shown as sRGB's, as browsers do
_HDR = {16: "PQ", 18: "HLG"}


def from_code_points(primaries: int, transfer: int, space: str) -> bytes | None:
    """Builds a profile from H.273 code points. Returns None for sRGB, and refuses HDR."""
    refuse_hdr(transfer)
    return build_icc_profile(_PRIMARIES.get(primaries, SRGB), _GAMMAS.get(transfer), space)


def build_icc_profile(points: Chromaticities, gamma: float | None, space: str) -> bytes | None:
    """Builds a profile, with sRGB's curve if `gamma` is None. None for sRGB or invalid values."""
    if not all(0 < y <= 1 for y in points[1::2]):
        points = SRGB
    if gamma is None and (space == "L" or np.allclose(points, SRGB, atol=0.002)):
        return None
    srgb = to_linear(np.linspace(0, 1, 4096))
    curve = {"gamma": gamma} if gamma else {"transferfunction": np.rint(srgb * 65535).astype("u2")}
    white, *colours = ((x, y, 1.0) for x, y in zip(points[::2], points[1::2], strict=True))
    try:
        if space == "L":
            return imagecodecs.cms_profile("gray", whitepoint=white, **curve)
        primaries = [value for colour in colours for value in colour]
        return imagecodecs.cms_profile("rgb", whitepoint=white, primaries=primaries, **curve)
    except imagecodecs.CmsError:
        return None


def refuse_hdr(transfer: int) -> None:
    if transfer in _HDR:
        raise BadImage(f"unsupported: an HDR picture ({_HDR[transfer]}); tone-map it to sRGB first")


def refuse_hdr_profile(profile: bytes) -> None:
    """Raises `BadImage` if the profile's `cicp` tag names an HDR transfer function."""
    count = min(int.from_bytes(profile[128:132]), 100)
    for entry in range(132, 132 + 12 * count, 12):
        if profile[entry : entry + 4] == b"cicp":
            start = int.from_bytes(profile[entry + 4 : entry + 8])
            refuse_hdr(int.from_bytes(profile[start + 9 : start + 10]))
