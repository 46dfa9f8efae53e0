"""Tells image formats apart."""

import re
from pathlib import PurePosixPath

from factory.basics.errors import BadImage

SIGNATURE_LENGTH = 48
MAX_FILE_BYTES = 1 << 30  # a 150-megapixel TIFF of 16 bits, uncompressed, is 0.9 GB
CAMERA_RAW = "unsupported: a camera raw file; develop it to PNG or TIFF"

_SIGNATURES = {
    "RAW": rb"II\*\0.{4}(?:CR\x02|IIII)|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD"
    rb"|.{4}ftypcrx |II.{4}HEAPCCDR|\0MRM|FOVb",
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG\r\n\x1a\n",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "BMP": rb"BM.{12}[\x0c-\x7c]\0\0\0",
    "GIF": rb"GIF8[79]a",
    "WEBP": rb"RIFF....WEBP",
    "AVIF": rb"....ftyp(?:....){0,9}avi[fs]",
    "HEIC": rb"....ftyp(?:....){0,9}(?:hei[cxms]|hev[cx]|m[is]f1)",
    "JPEGXL": rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n",
    "JPEG2000": rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  \r\n\x87\n",
    "PPM": rb"P[1-6]\s+[#\d]",
}
# Pictures that the decoder cannot read. They are reported, where other files are passed over.
RAW_SUFFIXES = re.compile(
    r"\.(3fr|arw|cr[23w]|dcr|dng|erf|fff|gpr|iiq|k25|kdc|mef|mos|mrw|nef|nrw|orf|pef|raf|rw[2l]"
    r"|sr[2fw]|x3f)",
    re.I,
)
UNSUPPORTED_SUFFIXES = re.compile(r"\.(exr|psd)", re.I)
_SUFFIXES = re.compile(
    r"\.(jpe?g|jpe|jfif|png|tiff?|bmp|gif|webp|avif|hei[cf]|hif|jxl|jp[2fx]|j2[kc]|p[pgbn]m)", re.I
)


def identify(start: bytes) -> str | None:
    """Returns the format that a file's first bytes show, or None if they match none."""
    matches = (name for name, pattern in _SIGNATURES.items() if re.match(pattern, start, re.S))
    return next(matches, None)


def check_file_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise BadImage(f"too large: {size / 2**30:.2f} GiB, and an image file may have 1 GiB")


def has_image_suffix(name: str) -> bool:
    suffix = PurePosixPath(name).suffix
    return any(kind.fullmatch(suffix) for kind in (_SUFFIXES, RAW_SUFFIXES, UNSUPPORTED_SUFFIXES))
