"""Finds near-duplicates: one photograph resized, recompressed or slightly cropped.

Each picture is reduced to a small grey thumbnail, and 81 slight crops of it each get a DCT hash.
Two pictures are compared only if their hashes agree in a subset of bits (locality-sensitive
hashing), so the work grows with the number of pictures, not the number of pairs.
"""

from collections.abc import Iterator, Mapping
from itertools import product

import cv2
import numpy as np

from factory.images.pixels import Pixels

_SIDE = 32
_MARGINS = (0, 0.04, 0.09)  # the shares that a crop may take from each edge
_SPANS = list(product(_MARGINS, repeat=2))
_PROBES = 0, _SPANS.index((_MARGINS[1],) * 2) * (len(_SPANS) + 1)  # the whole, and an inner crop
_TABLES = 24
_KEY_BITS = 22
_MOST_IN_A_BUCKET = 64  # a probe is compared with at most this many hashes of its bucket
_LEAST_CORRELATION = 0.9
_BATCH = 4096


def thumbnail(image: Pixels) -> bytes:
    """Returns the small, contrast-stretched grey image that `near_duplicates` compares."""
    grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY).astype(np.float32)
    small = cv2.resize(grey, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA)
    return np.rint((small - small.min()) * (255 / (np.ptp(small) or 1))).astype(np.uint8).tobytes()


def near_duplicates(thumbnails: Mapping[str, bytes]) -> list[tuple[str, str]]:
    names = sorted(thumbnails)
    if len(names) < 2:
        return []
    pictures = np.frombuffer(b"".join(map(thumbnails.__getitem__, names)), np.uint8)
    pictures = pictures.reshape(-1, _SIDE, _SIDE)
    hashes = np.concatenate([_hashes(pictures[part]) for part in _batches(len(names))])
    pairs = np.unique(np.concatenate(list(_candidates(hashes))), axis=0)
    return [
        (names[first], names[second])
        for part in _batches(len(pairs))
        for first, second in pairs[part][_are_alike(*pictures[pairs[part].T])].tolist()
    ]


def _batches(count: int) -> Iterator[slice]:
    return (slice(start, start + _BATCH) for start in range(0, count, _BATCH))


def _cosines(before: float, after: float) -> np.ndarray:
    """The eight lowest DCT basis functions of a span, integrated over each pixel."""
    edges = np.clip((np.arange(_SIDE + 1) / _SIDE - before) / (1 - before - after), 0, 1)
    return np.diff(edges * np.sinc(np.arange(8)[:, None] * edges))


_BASES = np.concatenate([_cosines(*span) for span in _SPANS]).astype(np.float32)
# Photographs are strongest at the lowest frequencies, in which they also differ least.
_WHITENING = np.hypot(*np.indices((8, 8), np.float32)).ravel()


def _spectra(pictures: np.ndarray) -> np.ndarray:
    """Returns each crop's whitened DCT as a unit vector, with the shape (pictures, crops, 64)."""
    count = len(_SPANS)
    centred = pictures - pictures.mean((1, 2), np.float32, keepdims=True)
    products = (_BASES @ centred @ _BASES.T).reshape(-1, count, 8, count, 8)
    spectra = products.transpose(0, 1, 3, 2, 4).reshape(-1, count**2, 64) * _WHITENING
    return spectra / np.maximum(np.linalg.norm(spectra, axis=-1, keepdims=True), 1e-6)


def _hashes(pictures: np.ndarray) -> np.ndarray:
    return np.packbits(_spectra(pictures) > 0, axis=-1).view("<u8")[..., 0]


def _candidates(hashes: np.ndarray) -> Iterator[np.ndarray]:
    """Yields, for each hash table, the pairs of pictures whose hashes collide and are close."""
    rng = np.random.default_rng(0)
    probes = hashes[:, _PROBES].ravel()
    crops = hashes.ravel()
    for _ in range(_TABLES):
        mask = np.uint64(sum(1 << int(bit) for bit in rng.choice(64, _KEY_BITS, replace=False)))
        order = np.argsort(crops & mask, kind="stable")
        keys = crops[order] & mask
        first, end = (np.searchsorted(keys, probes & mask, side) for side in ("left", "right"))
        sizes = np.minimum(end - first, _MOST_IN_A_BUCKET)
        probe = np.repeat(np.arange(len(probes)), sizes)
        crop = order[np.repeat(first - sizes.cumsum() + sizes, sizes) + np.arange(len(probe))]
        pairs = np.column_stack([probe // len(_PROBES), crop // hashes.shape[1]])
        near = np.bitwise_count(probes[probe] ^ crops[crop]) <= 12
        yield np.unique(np.sort(pairs[near & (pairs[:, 0] != pairs[:, 1])]), axis=0)


def _are_alike(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    correlations = _spectra(first) @ _spectra(second).transpose(0, 2, 1)
    return correlations.max((1, 2)) >= _LEAST_CORRELATION
