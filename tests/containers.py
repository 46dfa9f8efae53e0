"""Writers of every container that a collection may come in, and an independent way back."""

import base64
import bz2
import functools
import gzip
import http.server
import io
import lzma
import re
import tarfile
import threading
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from factory.distortions.encodings import pillow_encode
from tests.support import digests, photograph, run, tar


@functools.cache
def jpeg(number, width=72, height=64):
    """Each number gives other bytes, and a quality of its own."""
    return pillow_encode(photograph(number, width, height), "JPEG", quality=5 + number * 37 % 90)


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def tar_with_links(members):
    """A value that is a pair is a link: its kind and its target."""
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, content in members.items():
            header = tarfile.TarInfo(name)
            if isinstance(content, tuple):
                header.type, header.linkname = content
                archive.addfile(header)
            else:
                header.size = len(content)
                archive.addfile(header, io.BytesIO(content))
    return stream.getvalue()


def parquet(columns, **options):
    sink = io.BytesIO()
    pq.write_table(pa.table(columns), sink, **{"row_group_size": 2} | options)
    return sink.getvalue()


def arrow(columns, new=pa.ipc.new_stream):
    table = pa.table(columns)
    sink = io.BytesIO()
    with new(sink, table.schema) as writer:
        writer.write_table(table, max_chunksize=2)
    return sink.getvalue()


def structs(contents):
    return [{"bytes": content, "path": "same.jpg"} for content in contents]


def _named(contents, pattern="{}.jpg"):
    return {pattern.format(number): content for number, content in enumerate(contents)}


def _joined(contents, compress=bytes):
    return b"".join(compress(tar({"0.jpg": each, "0.txt": b"a caption"})) for each in contents)


def _linked(contents):
    hidden = _named(contents, ".blobs/{}")
    links = {f"in/{n}.jpg": (tarfile.SYMTYPE, f"../.blobs/{n}") for n in range(len(contents))}
    return tar_with_links(links | hidden)


def _text(contents, start=""):
    return [start + base64.b64encode(content).decode() for content in contents]


# By file name: how to make that file from a list of images.
CONTAINERS = {
    "plain.tar": lambda c: tar(_named(c) | _named([b"{}"] * len(c), "{}.json")),
    "dots.tar": lambda c: tar(_named(c, "x_0.{}5.jpg")),
    "no-suffixes.tar": lambda c: tar(_named(c, "{}.image")),
    "a.tar.gz": lambda c: gzip.compress(tar(_named(c))),
    "a.tar.bz2": lambda c: bz2.compress(tar(_named(c))),
    "a.tar.xz": lambda c: lzma.compress(tar(_named(c)), preset=0),
    "a.txz": lambda c: lzma.compress(tar(_named(c)), preset=0),
    "stream-without-suffix": lambda c: arrow({"image": c}),
    "joined.tar": _joined,
    "joined.tgz": lambda c: _joined(c, gzip.compress),
    "links.tar": _linked,
    "links.tgz": lambda c: gzip.compress(_linked(c)),
    "tar-without-suffix": lambda c: tar(_named(c)),
    "a.zip": lambda c: zipped(_named(c, "in/{}.jpg") | {"readme.md": b"words"}),
    "a.cbz": lambda c: zipped(_named(c)),
    "nested.zip": lambda c: zipped({"inner.zip": zipped(_named(c))}),
    "tar-inside.zip": lambda c: zipped({"in/a.tar": tar(_named(c))}),
    "table-inside.zip": lambda c: zipped({"a.parquet": parquet({"image": structs(c)})}),
    "struct.parquet": lambda c: parquet({"image": structs(c)}),
    "bytes.parquet": lambda c: parquet({"blob": c, "digest": [b"\x01\x02"] * len(c)}),
    "list.parquet": lambda c: parquet({"images": [structs(c[:2]), [], structs(c[2:])]}),
    "nested.parquet": lambda c: parquet({"a": [{"b": [{"c": each}], "n": 1} for each in c]}),
    "base64.parquet": lambda c: parquet({"caption": ["words"] * len(c), "data": _text(c)}),
    "data-url.parquet": lambda c: parquet({"x": _text(c, "data:image/jpeg;base64,")}),
    "dictionary.parquet": lambda c: parquet({"image": pa.array(c).dictionary_encode()}),
    "part-00000": lambda c: parquet({"jpg": pa.array(c, pa.large_binary())}),
    "stream.arrow": lambda c: arrow({"image": structs(c)}),
    "a.feather": lambda c: arrow({"image": c}, pa.ipc.new_file),
}


def bytes_behind(row):
    """What a user would do with a row of the table. It uses none of the product's readers."""
    content = _read(row["shard"] or row["image"])
    if not row["shard"]:
        return content
    if content[:4] not in (b"PAR1", b"ARRO", b"\xff\xff\xff\xff"):
        with tarfile.open(fileobj=io.BytesIO(content), ignore_zeros=True) as archive:
            namesakes = [each for each in archive if each.name == row["member"]]
            return archive.extractfile(namesakes[row["row"] or 0]).read()
    cell = read_table(content).to_pylist()[row["row"]]
    for field, index in re.findall(r"(\w+)|\[(\d+)\]", row["member"] or ""):
        cell = cell[field or int(index)]
    while isinstance(cell, dict):
        cell = max(cell.values(), key=lambda value: len(str(value)))
    return base64.b64decode(cell.rpartition(",")[2]) if isinstance(cell, str) else cell


def read_table(content):
    if content.startswith(b"PAR1"):
        return pq.read_table(io.BytesIO(content))
    opened = pa.ipc.open_file if content.startswith(b"ARROW1") else pa.ipc.open_stream
    return opened(content).read_all()


def _read(path):
    """A path may go on inside zips."""
    file = next(each for each in (Path(path), *Path(path).parents) if each.is_file())
    content = file.read_bytes()
    rest = path[len(str(file)) + 1 :]
    while rest:
        archive = zipfile.ZipFile(io.BytesIO(content))
        name = next(name for name in archive.namelist() if rest.startswith(name))
        content = archive.read(name)
        rest = rest[len(name) + 1 :]
    return content


def write_files(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def files_in(selection):
    return sorted(name for name in digests(selection) if not name.startswith(".select"))


def scored(*arguments, out, status=0):
    """The rows of `score --out`, and all that it printed."""
    result = run("score", *arguments, "--out", out, status=status)
    return pq.read_table(out).to_pylist(), result.output


@contextmanager
def served(folder):
    """By a plain web server, which cannot send part of a file."""

    class Quiet(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    handler = functools.partial(Quiet, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
