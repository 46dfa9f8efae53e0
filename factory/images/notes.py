"""Warns of images whose scores are unreliable, such as tiny, blank or half-loaded ones."""

import numpy as np

from factory.images.pixels import Pixels
from factory.images.raster import Raster, opened

SMALL = 64  # px of the shorter side
_FAINT = 32  # 8-bit levels below white
_BLANK = 8  # 8-bit levels between the darkest pixel and the brightest
_FILL = 128  # the grey with which a JPEG decoder fills the rows that it lacks
_LEAST_FILLED = 0.1  # of the rows
_NOISY = 8  # 8-bit levels
_BLOCK = 16  # px


def note_on(
    content: bytes,
    kind: str,
    raster: Raster,
    decoded: Pixels,
    pixels: Pixels,
    size: tuple[int, int],
) -> str | None:
    """Returns the warnings, or None.

    `size` is the image's full size. It may be smaller as `decoded`, and smaller again as scored.
    """
    notes = []
    if min(size) < SMALL:
        notes.append(f"too small to judge: {size[0]}x{size[1]}")
    if _is_animated(content, kind):
        notes.append("animated: only its first frame was scored")
    if _vanishes_over_white(raster, pixels):
        notes.append("transparent: it was scored over white, where little of it shows")
    elif _is_blank(pixels):
        notes.append("blank: it is all of one colour")
    elif any(_ends_in_grey(np.rot90(pixels, turns)) for turns in range(4)):  # EXIF may turn it
        notes.append("cut off: one end of it is flat grey, as in a broken download")
    shrunk_by = max(size) / max(pixels.shape[:2])
    if shrunk_by >= 2 and _noise(decoded) * max(size) / max(decoded.shape[:2]) >= _NOISY:
        notes.append(
            f"scaled down: it was judged at 1/{shrunk_by:.0f} of its size, "
            "which hides most of its noise or fine texture"
        )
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


def _ends_in_grey(pixels: Pixels) -> bool:
    """Unlike a bar, that grey is not at the top too."""

    def is_fill(rows: Pixels) -> bool:
        return bool(np.abs(rows[:, ::4].astype(int) - _FILL).max() <= 3)

    height = max(round(_LEAST_FILLED * len(pixels)), 1)
    return is_fill(pixels[-1:]) and is_fill(pixels[-height:]) and not is_fill(pixels[:1])


def _noise(pixels: Pixels) -> float:
    """The deviation of white noise, judged by the smoothest tenth of a sample of blocks."""
    if min(pixels.shape[:2]) < _BLOCK:
        return 0.0
    windows = np.lib.stride_tricks.sliding_window_view(pixels[..., 1], (_BLOCK, _BLOCK))
    down, across = (max(length // 16, 1) for length in windows.shape[:2])
    blocks = windows[::down, ::across].astype(np.float32)
    # These differences cancel smooth shading, and multiply white noise's deviation by six.
    rough = np.diff(np.diff(blocks, 2, axis=2), 2, axis=3)
    return float(np.percentile(rough.std(axis=(2, 3)), 10)) / 6
