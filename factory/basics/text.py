"""Decodes users' text files, and formats names and numbers for messages."""

import codecs
import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from factory.basics.errors import FactoryError

_KINDS_SHOWN = 8
FORMULA_START = r"[=+\-@\t\r]"  # a spreadsheet runs a cell that begins so
SEPARATORS = ",;\t|"  # of a CSV's cells
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes) -> str:
    """Tells UTF-8, -16 and -32 apart by a text's first bytes."""
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and start[:2].count(0) == 1:
        return "utf-16-le" if start[0] else "utf-16-be"
    return encoding


def decode_text(content: bytes, origin: object) -> str:
    """Decodes UTF-8, -16 or -32 and normalises line ends. Legacy code pages are refused."""
    try:
        return re.sub(r"\r+\n?", "\n", content.decode(encoding_of(content)))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise FactoryError(f"{origin}: line {line} is not UTF-8 text; save it as UTF-8") from None


def json_line(line: str | bytes, origin: object, number: int) -> dict[str, Any]:
    """Parses one line of JSON Lines. A blank line gives an empty record."""
    try:
        record = json.loads(line) if line.strip() else {}
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise FactoryError(f"{origin}: line {number} is not one JSON object, as JSON Lines has")
    return record


def storable(name: str) -> str:
    """A file name as valid Unicode: bytes that are not UTF-8 become \\xNN."""
    return name.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def printable(text: str) -> str:
    """Escapes control characters, so the text stays on one line and cannot control a terminal."""
    return re.sub(r"[\0-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], storable(text))


def for_spreadsheet(text: str) -> str:
    return f"'{text}" if re.match(FORMULA_START, text) else text


def from_spreadsheet(text: str) -> str:
    return re.sub(f"^'(?={FORMULA_START})", "", text)


def counted(count: int, noun: str) -> str:
    """Formats a count with its noun, such as "1 image" or "2,000 images"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_counts(verb: str, counts: Mapping[str, int]) -> str:
    """The most common nouns in one line: "passed over 2 .txt files, 1 hidden name"."""
    ranked = sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))
    parts = [counted(count, noun) for noun, count in ranked[:_KINDS_SHOWN]]
    if others := sum(count for _, count in ranked[_KINDS_SHOWN:]):
        parts.append(f"{others:,} of other kinds")
    return f"{verb} {', '.join(parts)}"


def file_name(words: Iterable[str]) -> str:
    """Joins users' words into a file name that is safe, and not too long, on any storage."""
    return "-".join(
        re.sub(r"[^\w.-]+", "_", word).encode()[:60].decode(errors="ignore") for word in words
    )


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    if seconds >= 3 * 86_400:
        return f"{seconds / 86_400:,.0f} days"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def data_size(count: float) -> str:
    power = min(int(math.log(max(count, 1), 1000)), 4)
    return f"{count / 1000**power:.1f} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"
