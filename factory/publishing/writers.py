"""Writes one published shard, as WebDataset or Parquet, holding few images in memory at once."""

import json
from collections.abc import Iterator
from itertools import islice
from typing import IO, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from factory.dataset.row_groups import ROW_GROUP, image_positions
from factory.dataset.shards import ShardWriter
from factory.dataset.stores import PLACE_COLUMNS, ImageStore, Row
from factory.distortions.encodings import JXL, PNG
from factory.storage import prefetched


class PublishedImage(NamedTuple):
    label: Row
    suffix: str
    content: bytes


class ByteRanges(NamedTuple):
    """Where each image lies in a written shard. Each list has one entry per image."""

    offsets: list[int]  # of its bytes in a tar shard; its row number in a Parquet shard
    sizes: list[int]
    positions: list[int] | None = None  # of its bytes in a Parquet shard


def pictures(store: ImageStore, rows: pa.Table, threads: int) -> Iterator[PublishedImage]:
    """Yields the rows' images and labels in order, with JPEG XL converted to PNG."""

    def fetch(row: Row) -> PublishedImage:
        image = store.image(row)
        label = {k: v for k, v in row.items() if k not in PLACE_COLUMNS}
        if image.encoding is JXL:  # Pillow, and so most loaders, cannot read it
            return PublishedImage(label, PNG.suffix, PNG.encode(image.pixels))
        return PublishedImage(label, image.encoding.suffix, image.content)

    return prefetched(
        fetch, (row for part in rows.to_batches(256) for row in part.to_pylist()), threads
    )


def write_webdataset(
    stream: IO[bytes], schema: pa.Schema, images: Iterator[PublishedImage]
) -> ByteRanges:
    shard = ShardWriter(stream)
    places = ByteRanges([], [])
    for label, suffix, content in images:
        places.offsets.append(shard.add(label["key"], suffix, content, label))
        places.sizes.append(len(content))
    shard.finish()
    return places


def write_parquet(
    stream: IO[bytes], schema: pa.Schema, images: Iterator[PublishedImage]
) -> ByteRanges:
    image_type = pa.struct({"bytes": pa.binary(), "path": pa.string()})
    # This is how Hugging Face `datasets` knows to decode the column.
    features = json.dumps({"info": {"features": {"image": {"_type": "Image"}}}})
    schema = schema.insert(0, pa.field("image", image_type)).with_metadata(
        {"huggingface": features}
    )
    sizes = []
    with pq.ParquetWriter(
        stream,
        schema,
        compression="none",
        use_dictionary=False,
        write_statistics=["sqb"],
        write_page_checksum=True,
    ) as writer:
        while group := list(islice(images, ROW_GROUP)):
            rows = [
                {"image": {"bytes": content, "path": f"{label['key']}.{suffix}"}, **label}
                for label, suffix, content in group
            ]
            writer.write_table(pa.Table.from_pylist(rows, schema))
            sizes += [len(picture.content) for picture in group]
    return ByteRanges(list(range(len(sizes))), sizes, image_positions(stream))


WRITERS = {"webdataset": ("tar", write_webdataset), "parquet": ("parquet", write_parquet)}
