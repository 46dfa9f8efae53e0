"""Classifies a file by its name, so that a damaged one is reported, or else by its first bytes."""

import lzma
import re
import zlib
from contextlib import suppress
from enum import StrEnum

from factory.images import formats
from factory.storage import tars
from factory.storage.archives import archive_kind

START = 1024  # bytes that `by_content` needs
HIDDEN = "hidden name"

_SYSTEM_FOLDERS = ("__MACOSX", "@eaDir", "$RECYCLE.BIN")
_TEXTS = re.compile(r"\.(jsonl?|txt|csv|cls|xml|html)$", re.I)
# These formats are zips, but the pictures in them are not part of a collection.
_ZIPPED_DOCUMENTS = re.compile(
    r"\.(doc|xls|ppt)[xm]$|\.(od[tspg]|epub|jar|apk|whl|npz|pth?|ckpt|bin|keras|pages|key)$", re.I
)
_UNSUPPORTED = re.compile(
    r"\.(7z|rar|zst|zstd|tzst|lz4|z\d\d|iso|tfrecords?|h5|hdf5|l?mdb|mds|beton|rec|lance|avro|orc)"
    r"(-\d+-of-\d+)?$|\.(tar|tgz|zip|tar\.\w+)\.(\d+|part\w*|a[a-z])$"
    r"|\.tar\.(lz|lzma|lzo|z|br|gpg)$",
    re.I,
)
# Matches Arrow's file format, or a stream, whose first message starts with a length and an offset.
_ARROW_START = re.compile(rb"ARROW1\0\0|\xff{4}(?!\0\0\0)...\0[\x04\x10]\0\0\0", re.S)
_UNSUPPORTED_STARTS = (b"7z\xbc\xaf\x27\x1c", b"Rar!\x1a\x07", b"\x89HDF\r\n")


class FileKind(StrEnum):
    FOLDER = "folder"
    IMAGE = "image"
    ZIP = "zip"
    TAR = "tar"
    PARQUET = "parquet"
    ARROW = "arrow"
    UNSUPPORTED = "unsupported"  # may hold images, in a format that cannot be read
    OTHER = "other"


def by_name(name: str) -> FileKind | None:
    """Classifies a file by its name. Returns None if only the content can tell."""
    if formats.has_image_suffix(name):
        return FileKind.IMAGE
    if archive := archive_kind(name):
        return FileKind(archive)
    suffix = _suffix(name)
    if suffix == ".parquet":
        return FileKind.PARQUET
    if suffix in (".arrow", ".arrows", ".feather"):
        return FileKind.ARROW
    is_compressed_text = suffix in (".zst", ".zstd", ".lz4") and is_text(name[: -len(suffix)])
    return FileKind.UNSUPPORTED if _UNSUPPORTED.search(name) and not is_compressed_text else None


def by_content(name: str, start: bytes) -> FileKind:
    if tars.is_tar_header(start):
        return FileKind.TAR
    if formats.identify(start):
        return FileKind.IMAGE
    if start.startswith(b"PK\x03\x04") and not _ZIPPED_DOCUMENTS.search(name):
        return FileKind.ZIP
    if start.startswith(b"PAR1\x15"):
        return FileKind.PARQUET
    if _ARROW_START.match(start):
        return FileKind.ARROW
    if start.startswith(_UNSUPPORTED_STARTS):
        return FileKind.UNSUPPORTED
    return _compressed(name, start) if tars.compression_of(start) else FileKind.OTHER


def is_text(name: str) -> bool:
    """Whether the name is that of a text file, such as a caption or a label."""
    return bool(_TEXTS.search(name))


def is_hidden(name: str) -> bool:
    return name.lstrip("/").startswith(".") or name in _SYSTEM_FOLDERS


def noun(name: str) -> str:
    """Returns what the summary calls a skipped file, such as ".txt file"."""
    suffix = _suffix(name)
    return f"{suffix} file" if re.fullmatch(r"\.[a-z][a-z0-9]{0,11}", suffix) else "other file"


def unsupported(shown: object) -> str:
    return f"{shown}: may hold images, in a format that is not supported; unpack or convert it"


def _compressed(name: str, start: bytes) -> FileKind:
    """Classifies a compressed file by what is inside. Only a compressed tar can be read."""
    inner_name = name.rpartition(".")[0]
    inner = by_name(inner_name)
    inflater = lzma.LZMADecompressor() if start.startswith(b"\xfd") else zlib.decompressobj(31)
    with suppress(zlib.error, lzma.LZMAError):  # bzip2 gives nothing before its first whole block
        inner = inner or by_content(inner_name, inflater.decompress(start, START))
    if inner in (None, FileKind.OTHER):
        return FileKind.OTHER
    return FileKind.TAR if inner == FileKind.TAR else FileKind.UNSUPPORTED


def _suffix(name: str) -> str:
    _, dot, ending = name.rpartition("/")[2].rpartition(".")
    return f".{ending.lower()}" if dot else ""
