"""Warns of images whose scores are unreliable: tiny, animated, transparent or blank ones."""

from factory.images.pixels import Pixels
from factory.images.raster import Raster, opened

SMALL = 64  # px of the shorter side
_FAINT = 32  # 8-bit levels below white
_BLANK = 8  # 8-bit levels between the darkest pixel and the brightest


def note_on(
    content: bytes, kind: str, raster: Raster, pixels: Pixels, size: tuple[int, int]
) -> str | None:
    """Returns the warnings, or None. `pixels` is the image as scored; `size` is its full size."""
    notes = []
    if min(size) < SMALL:
        notes.append(f"too small to judge: {size[0]}x{size[1]}")
    if _is_animated(content, kind):
        notes.append("animated: only its first frame was scored")
    if _vanishes_over_white(raster, pixels):
        notes.append("transparent: it was scored over white, where little of it shows")
    elif _is_blank(pixels):
        notes.append("blank: it is all of one colour")
    return "; ".join(notes) or None


def _is_animated(content: bytes, kind: str) -> bool:
    start = content[:4096]
    marks = {"GIF": b"GIF8", "PNG": b"acTL", "WEBP": b"ANIM", "AVIF": b"avis"}
    if kind not in marks or marks[kind] not in start:
        return False
    try:
        return bool(getattr(opened(content, kind), "is_animated", False))
    except Exception:  # a later frame is damaged, so there is more than one frame
        return True


def _vanishes_over_white(raster: Raster, pixels: Pixels) -> bool:
    """Whether the image has transparency, and at most half its opaque area shows against white."""
    if raster.alpha is None:
        return False
    opaque = (raster.alpha > raster.white / 2).mean()
    visible = (pixels.min(axis=2) < 255 - _FAINT).mean()
    return bool(opaque < 0.99 and visible <= opaque / 2)


def _is_blank(pixels: Pixels) -> bool:
    def is_flat(part: Pixels) -> bool:
        return all(int(plane.max()) - int(plane.min()) < _BLANK for plane in part.T)

    return is_flat(pixels[::16, ::16]) and is_flat(pixels)
