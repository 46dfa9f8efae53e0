"""What reading a dataset costs, counted by the server."""

import json
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import iqa_factory as iqa
from factory.cluster.readers import Readers
from factory.dataset import layout
from factory.storage import Location
from factory.storage.spans import Span, read_spans
from models.data import cached_arrays
from models.data.sources import open_training_data
from models.earlier.photo_heads import MOMENTS
from models.parts.crops import Crops
from models.training import collective, loader
from tests.support import network, run

KINDS = ["built", "webdataset", "parquet"]
UNINDEXED = "parquet without an index"
BATCH = 32


@pytest.fixture(scope="module")
def datasets(photos, tmp_path_factory):
    """With 1,040 training images, so that each of 32 ranks has a few runs."""
    root = tmp_path_factory.mktemp("kinds")
    run("build", photos, root / "built", "--sample", 260)
    for form in KINDS[1:]:
        run("publish", root / "built", root / form, "--format", form, "--shard-size", "12MB")
    older = shutil.copytree(root / "parquet", root / UNINDEXED)
    manifest = json.loads((older / layout.MANIFEST).read_text())
    manifest["files"] = {k: v for k, v in manifest["files"].items() if not k.startswith("index/")}
    (older / layout.MANIFEST).write_text(json.dumps(manifest))
    return root


@pytest.fixture(scope="module")
def size_of(datasets):
    """By checksum."""
    rows = iqa.Dataset(datasets / "built").labels("train").to_pylist()
    return {row["checksum"]: row["size"] for row in rows}


def of_each_rank(ranks, monkeypatch, work, *arguments):
    """Each rank has copies of its own, as it would in a process of its own."""
    monkeypatch.setattr(collective, "world_size", lambda: ranks)
    monkeypatch.setenv("WORLD_SIZE", str(ranks))
    results = []
    for rank in range(ranks):
        monkeypatch.setattr(collective, "rank", lambda rank=rank: rank)
        monkeypatch.setenv("RANK", str(rank))
        results.append(work(*pickle.loads(pickle.dumps(arguments))))
    return results


def small_patches():
    model = network("eonss")
    model.example_reader = lambda: Crops(8, 1, flips=True).read
    return model


def one_epoch(data, model):
    blocks = loader.plan_epoch(model, data, BATCH, 0, range(len(data) // BATCH))
    batches = loader.load_batches(model, data, data.quality, blocks, 0, Readers(threads=2))
    return np.stack([batch.inputs for batch in batches])


@pytest.mark.parametrize("kind", [*KINDS, UNINDEXED])
def test_an_epoch_reads_each_byte_once_in_runs_and_is_the_same_for_any_ranks(
    datasets, size_of, kind, bucket, monkeypatch
):
    urls = bucket.hold(datasets / kind)
    model = small_patches()
    inputs = []
    for ranks, scheme in ((1, "s3"), (4, "http"), (32, "s3")):
        data = open_training_data(urls[scheme]).split("train")
        blocks = loader.plan_epoch(model, data, BATCH, 0, range(len(data) // BATCH))
        shown = np.concatenate([block.images.ravel() for block in blocks])
        used = sum(map(size_of.get, data.labels["checksum"].take(shown).to_pylist()))
        bucket.forget_counts()
        parts = of_each_rank(ranks, monkeypatch, lambda data: one_epoch(data, model), data)
        assert used <= bucket.moved <= 1.2 * used
        assert 6 * len(bucket.requests) <= len(shown) == 1024
        inputs.append(np.concatenate(parts, axis=1))
    assert all(np.array_equal(each, inputs[0]) for each in inputs)


@pytest.mark.parametrize("ranks", [1, 4, 32])
@pytest.mark.parametrize("kind", KINDS)
def test_a_users_stream_costs_as_little(datasets, size_of, kind, ranks, bucket, monkeypatch):
    url = bucket.hold(datasets / kind)["http"]
    stream = iqa.Dataset(url).torch("train", crop=8, streaming=True)
    monkeypatch.setattr(type(stream), "_sample", lambda self, row: row["checksum"])
    bucket.forget_counts()
    parts = of_each_rank(ranks, monkeypatch, lambda: list(stream))
    shown = [checksum for part in parts for checksum in part]
    assert {len(part) for part in parts} == {-(-1040 // ranks)}
    assert set(shown) == set(size_of)
    assert bucket.moved <= 1.2 * sum(map(size_of.get, shown))
    assert 6 * len(bucket.requests) <= len(shown)


@pytest.mark.parametrize("scheme", ["s3", "http"])
@pytest.mark.parametrize("form", KINDS[1:])
def test_opening_a_publication_reads_no_shard_whatever_its_size(
    datasets, published, form, scheme, bucket
):
    counts = []
    for number, root in enumerate([datasets / form, published[form]]):
        url = bucket.hold(root, f"team/{number}")[scheme]
        bucket.forget_counts()
        dataset = iqa.Dataset(url)
        assert len(dataset.labels()) == len(dataset)
        assert len(dataset.torch("train", streaming=True)) == len(dataset.labels("train"))
        assert not [key for _, key in bucket.requests if "/data/" in key]
        counts.append(len(bucket.requests))
    assert counts[0] == counts[1] < 20


def test_an_older_publications_labels_are_read_once_and_by_the_row_group(datasets, bucket):
    dataset = iqa.Dataset(bucket.hold(datasets / UNINDEXED)["s3"])
    bucket.forget_counts()
    labels = dataset.labels("train")
    shards = labels["shard"].value_counts().field("counts").to_numpy()
    assert len(bucket.requests) == sum(2 + -(-shards // 32))
    assert bucket.moved < 0.03 * sum(map(len, bucket.objects.values()))
    bucket.forget_counts()
    dataset.torch("train")
    assert not bucket.requests
    indexed = iqa.Dataset(datasets / "parquet").labels("train")
    assert labels.drop_columns("size").to_pylist() == indexed.drop_columns("size").to_pylist()


@pytest.mark.parametrize("is_small", [True, False])
def test_photo_reads_its_features_in_bulk(built, is_small, bucket, monkeypatch):
    monkeypatch.setattr(cached_arrays, "_MOST_HELD", 1 << 30 if is_small else 0)
    count = 4096
    folder = Location.of("s3://bucket/team/cache")
    for number in range(count // cached_arrays.CHUNK):
        rows = np.arange(cached_arrays.CHUNK, dtype=np.float32) + number * cached_arrays.CHUNK
        cached_arrays.write_chunk(folder, number, np.repeat(rows[:, None], 1000, axis=1))
    data = open_training_data(built).split("train")
    labels = data.labels.take(np.arange(count) % len(data))
    data = replace(data, labels=labels, cached={MOMENTS: cached_arrays.CachedArrays(folder, count)})
    bucket.forget_counts()
    inputs = one_epoch(data.holding(MOMENTS), network("photo"))
    assert sorted(inputs[..., 0].ravel()) == list(range(count))
    assert bucket.moved == 4000 * count
    assert len(bucket.requests) <= count / (128 if is_small else 40)


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 90_000), st.integers(1, 9_000))))
def test_spans_give_the_bytes_that_single_reads_would(built, wanted):
    files = [Location.of(path) for path in sorted((built / "references").iterdir())[:2]]
    spans = [Span(files[second], offset, size) for second, offset, size in wanted]
    assert read_spans(spans) == [span.read() for span in spans]
