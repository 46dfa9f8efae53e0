"""Loose files under one flat prefix."""

import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from factory.collection import containers, files
from factory.collection.kinds import FileKind
from factory.collection.reader import CollectionReader
from factory.distortions.encodings import pillow_encode
from factory.scoring import run as job
from factory.scoring.exploring import Explorer
from factory.storage import Location
from tests.support import photograph, run, write_photographs

FOLDER = "s3://bucket/team/in"


def units_found(tmp_path):
    explorer = Explorer(Location.of(tmp_path), CollectionReader())
    units = []
    place = containers.Container((0,), Location.of(FOLDER), FOLDER, FileKind.FOLDER)
    while place:
        found = explorer.explore(place)
        units += [(unit.name, unit.source.files) for unit in found.units]
        place = found.listing.rest
    return units


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=8)
@given(st.integers(1, 90), st.integers(20, 100))
def test_the_units_do_not_depend_on_how_the_listing_is_cut(
    bucket, tmp_path, monkeypatch, stretch, page
):
    monkeypatch.setattr(files, "_FILES_A_BATCH", 16)
    bucket.objects = {
        f"team/in/{number:03}.{suffix}": b"x"
        for number in range(200)
        for suffix in ("cls", "jpg", "txt")
    }
    monkeypatch.setattr(containers, "STRETCH", 1000)
    bucket.page = 1000
    whole = units_found(tmp_path)
    bucket.page = page
    monkeypatch.setattr(containers, "STRETCH", stretch)
    assert units_found(tmp_path) == whole
    assert [len(file.sidecars) for _, batch in whole for file in batch] == [2] * 200


def test_scoring_starts_before_the_listing_ends_and_an_update_reads_only_the_new(
    bucket, tmp_path, monkeypatch
):
    def small_steps(explorer, score, task, work=job._work):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(containers, "STRETCH", 20)
            patch.setattr(files, "_FILES_A_BATCH", 4)
            return work(explorer, score, task)

    monkeypatch.setattr(job, "_work", small_steps)
    monkeypatch.setattr(job, "_UNITS_AHEAD", 0)
    content = pillow_encode(photograph(0, 32, 32), "JPEG")
    bucket.objects = {f"team/in/{number:03}.jpg": content for number in range(0, 200, 2)}
    bucket.page = 10
    arguments = "score", FOLDER, "--out", tmp_path / "scores.parquet"
    run(*arguments)
    reads = [n for n, (_, key) in enumerate(bucket.requests) if key.endswith(".jpg")]
    listings = [n for n, request in enumerate(bucket.requests) if request == ("LIST", "team/in/")]
    assert len(reads) == 100
    assert sum(read < listings[-1] for read in reads) > 20
    assert not list(tmp_path.rglob("*.todo"))

    del bucket.objects["team/in/010.jpg"]
    bucket.objects |= {f"team/in/{number:03}.jpg": content for number in (1, 101, 199)}
    assert "102 images, 3 read now" in run(*arguments).stdout
    names = pq.read_table(tmp_path / "scores.parquet")["image"].to_pylist()
    assert names == [f"s3://bucket/{key}" for key in sorted(bucket.objects)]
    assert sum(len(pq.read_table(file)) for file in tmp_path.rglob("*.done")) == 102


def test_the_table_is_merged_again_only_if_something_has_changed(tmp_path):
    folder = write_photographs(tmp_path / "in", range(3))
    table = tmp_path / "scores.csv"
    (folder / "broken.jpg").write_bytes(b"not an image")
    pages = [tmp_path / "first.html", tmp_path / "second.html"]
    first, second = (run("score", folder, "--out", table, "--report", p, status=1) for p in pages)
    assert "Merging" in first.stderr
    assert "Merging" not in second.stderr
    assert "broken.jpg" in second.stderr
    assert pages[0].read_text() == pages[1].read_text()
    for change in (
        table.unlink,
        lambda: table.write_text("edited"),
        (folder / "photo 0.png").unlink,
    ):
        change()
        assert "Merging" in run("score", folder, "--out", table, status=1).stderr
    assert len(table.read_text().splitlines()) == 1 + 3
