"""`score --out`, on a real Ray."""

import csv
import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import models
from factory import Dataset, images
from factory.basics.errors import StorageError
from factory.collection.files import LooseFile, batches
from factory.collection.sources import Problem, ReadOptions
from factory.collection.tars import TarSource
from factory.distortions.encodings import pillow_encode
from factory.scoring import results
from factory.scoring.units import UnitScorer
from factory.storage import Location
from factory.storage.lease import exclusive
from factory.storage.local import LocalFile
from tests.support import photograph, refusal, run, tar, unit_of, write_photographs

JPEGS = [pillow_encode(photograph(number, 120, 100), "JPEG") for number in range(4)]


SHARD = {f"{n}.{s}": c for n in range(4) for s, c in (("jpg", JPEGS[n]), ("txt", b"a caption"))}


def scored(*arguments, out, status=0):
    result = run("score", *arguments, "--out", out, status=status)
    return pq.read_table(out).to_pylist(), result.output


@pytest.fixture(scope="module")
def scores():
    return [models.load().score(images.decode(content)) for content in JPEGS]


def test_a_mixed_collection_gets_a_row_an_image_in_order(tmp_path, scores):
    folder = tmp_path / "in"
    folder.mkdir()
    (folder / "z.jpg").write_bytes(JPEGS[0])
    (folder / "broken.jpg").write_bytes(JPEGS[0][:900])
    (folder / "a.tar").write_bytes(tar(SHARD))
    pq.write_table(pa.table({"url": ["x"]}), folder / "a.parquet")  # as img2dataset leaves one
    (folder / "b.tgz").write_bytes(tar({"./x/y.jpg": JPEGS[1]}, "w:gz"))
    (folder / "c.tar").write_bytes(tar(SHARD)[: tar(SHARD).index(JPEGS[2]) + 99])
    hugging_face = [{"bytes": JPEGS[2], "path": "cat.jpg"}, {"bytes": None, "path": None}]
    pq.write_table(pa.table({"image": hugging_face}), folder / "d.parquet", row_group_size=1)
    pq.write_table(pa.table({"key": ["<b>"], "jpg": [JPEGS[3]]}), folder / "e.parquet")

    page = tmp_path / "page.html"
    rows, log = scored(folder, "--report", page, out=folder / "out.parquet", status=1)
    assert [
        (r["shard"] and r["shard"].rpartition("/")[2], r["image"], r["score"]) for r in rows
    ] == [
        (None, f"{folder}/broken.jpg", None),
        (None, f"{folder}/z.jpg", scores[0]),
        *(("a.tar", str(n), scores[n]) for n in range(4)),
        ("b.tgz", "x/y", scores[1]),
        *(("c.tar", str(n), scores[n]) for n in range(2)),
        ("d.parquet", "cat.jpg", scores[2]),
        ("d.parquet", "1", None),
        ("e.parquet", "<b>", scores[3]),
    ]
    assert list(rows[1]) == [
        "image",
        "shard",
        "width",
        "height",
        "score",
        "error",
        "member",
        "row",
        "note",
    ]
    assert (rows[1]["width"], rows[1]["height"], rows[1]["error"]) == (120, 100, None)
    assert "truncated" in rows[0]["error"]
    assert "c.tar: is cut off" in log
    assert page.read_text().count('class="thumbnail"') == 4

    again, log = scored(folder, "--workers", 1, out=folder / "out.parquet", status=1)
    assert again == rows
    assert "c.tar: is cut off" in log
    assert "12 images, 0 read now" in log


def test_only_what_is_new_or_changed_is_scored_and_another_model_is_refused(tmp_path):
    folder = write_photographs(tmp_path / "in", range(3))
    out = tmp_path / "out.parquet"
    (folder / "a.tar").write_bytes(tar(SHARD))
    before, _ = scored(folder, out=out)
    (folder / "photo 0.png").unlink()
    (folder / "photo 1.png").write_bytes(JPEGS[0])
    write_photographs(folder, [5])
    after, log = scored(folder, out=out)
    assert "7 images, 2 read now" in log
    assert [after[1], *after[3:]] == before[2:]
    assert after[0]["width"] == 120

    arguments = "score", folder, "--out", out
    assert 'architecture was "resnet18", now "eonss"' in refusal(*arguments, "--model", "eonss")
    assert "max_side was 768, now 0" in refusal(*arguments, "--max-side", 0)
    mine = tmp_path / "mine.csv"
    mine.write_text("precious")
    assert "exists" in refusal("score", folder, "--out", mine)
    assert mine.read_text() == "precious"


def test_an_ambiguous_input_names_the_choices_and_the_option(tmp_path, scores):
    shard = tmp_path / "a.tar"
    shard.write_bytes(tar({"0.jpg": JPEGS[0], "0.mask.png": JPEGS[1]}))
    table = tmp_path / "a.parquet"
    pq.write_table(pa.table({"left": JPEGS[:1], "right": JPEGS[1:2]}), table)
    out = tmp_path / "out.parquet"
    assert (
        "jpg and mask.png; choose one with --suffix"
        in run("score", shard, "--out", out, status=2).stderr
    )
    assert "--column from left, right" in run("score", table, "--out", out, status=2).stderr
    rows, _ = scored(shard, table, "--suffix", "mask.png", "--column", "right", out=out)
    assert [row["score"] for row in rows] == [scores[1]] * 2


def test_datasets_are_scored_in_every_form(photos, tmp_path):
    root = tmp_path / "set"
    run(
        "build",
        photos,
        root,
        "--recipe",
        "camera",
        "--sample",
        1,
        "--store",
        "recipes",
    )
    expected = {row["key"]: models.load().score(image) for image, row in Dataset(root).samples()}
    for form in ("webdataset", "parquet"):
        run("publish", root, tmp_path / form, "--format", form)
    rows, _ = scored(
        root, tmp_path / "webdataset", tmp_path / "parquet", out=tmp_path / "t.parquet"
    )
    assert sorted((row["image"], row["score"]) for row in rows) == sorted([*expected.items()] * 3)


def test_a_csv_holds_no_formula_and_may_hold_the_faults(tmp_path):
    names = ["=1+1", "+1", "-1", "@a", 'a,"b"']
    shard = tmp_path / "a.tar"
    shard.write_bytes(tar({f"{name}.jpg": JPEGS[0] for name in names}))
    out = tmp_path / "out.csv"
    run("score", shard, "--faults", "--out", out)
    rows = list(csv.DictReader(io.StringIO(out.read_text())))
    assert [row["image"] for row in rows] == ["'=1+1", "'+1", "'-1", "'@a", 'a,"b"']
    _, faults = models.load().assess(images.decode(JPEGS[0]))
    assert {name: float(rows[0][name]) for name in faults} == faults


def test_a_file_that_cannot_be_read_has_no_row_and_is_tried_again(tmp_path):
    folder = write_photographs(tmp_path / "in", [0])
    out = tmp_path / "out.parquet"
    (folder / "link.jpg").symlink_to(tmp_path / "away.jpg")
    rows, log = scored(folder, out=out, status=1)
    assert len(rows) == 1
    assert "link.jpg: no such file" in log
    (tmp_path / "away.jpg").write_bytes(JPEGS[0])
    assert "2 images, 1 read now" in scored(folder, out=out)[1]


def test_a_failing_disk_is_never_recorded_as_bad_images(tmp_path, monkeypatch):
    class Failing(io.BytesIO):
        def read(self, size=-1):
            raise OSError(5, "Input/output error")

    shard = Location.of(tmp_path / "a.tar")
    shard.write(tar(SHARD))
    state = Location.of(tmp_path / "state")
    opened = LocalFile.open
    unit = unit_of(shard, state)
    monkeypatch.setattr(
        LocalFile, "open", lambda f, *_: Failing() if f._path.name == "a.tar" else opened(f)
    )
    with exclusive(state) as lease, pytest.raises(StorageError, match="Input/output error"):
        UnitScorer(models.load(), lease)(unit)
    assert not (state / results.PARTS).entries()


@given(st.integers(1, len(tar(SHARD).rstrip(b"\0")) + 600))
def test_a_tar_that_is_cut_anywhere_says_so_and_gives_its_whole_images(length):
    whole = tar(SHARD)
    *items, last = TarSource(Location("a.tar"), "a", ReadOptions())._items(
        io.BytesIO(whole[:length])
    )
    assert isinstance(last, Problem)
    assert "cut off" in last.message
    found = [item.read() for item in items if hasattr(item, "read")]
    assert found == [image for image in JPEGS if whole.index(image) + len(image) <= length]


@given(st.integers(0, 2999))
def test_a_new_file_changes_few_units(new):
    names = [LooseFile(f"{number:05}.jpg", "", "") for number in range(3000)]
    before, after = (set(map(tuple, batches(n))) for n in (names[:new] + names[new + 1 :], names))
    assert len(after - before) <= 2
    assert sorted(name for batch in after for name in batch) == names
