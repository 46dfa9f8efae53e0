"""Braces, globs and lists."""

import pytest

from factory.basics.errors import UsageError
from factory.collection.paths import expand
from tests.containers import jpeg, scored, served, write_files
from tests.support import refusal, run, run_json

NAMES = ["a-08.tar", "a-09.tar", "a-10.tar", "x[1].jpg", "x1.jpg", "y{1,2}.jpg", "y1.jpg"]
NAMES += ["in [2020]/b.jpg", "in [2020]/deep/c.jpg", "in [2020]/.hidden.jpg", "{a,b}/d.jpg"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(write_files(tmp_path, dict.fromkeys(NAMES, jpeg(0))))
    return tmp_path


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("a-{08..10}.tar", NAMES[:3]),
        ("a-{10,08}.tar", ["a-10.tar", "a-08.tar"]),
        ("a-{0,1}?.tar", NAMES[:3]),
        ("x[1].jpg", ["x[1].jpg"]),
        ("x[12].jpg", ["x1.jpg"]),
        ("y{1,2}.jpg", ["y{1,2}.jpg"]),
        ("in [2020]/*.jpg", ["in [2020]/b.jpg"]),
        ("in*/**/*.jpg", ["in [2020]/b.jpg", "in [2020]/deep/c.jpg"]),
        ("{a,b}/*.jpg", ["{a,b}/d.jpg"]),
        ("./*/deep", ["./in [2020]/deep"]),
    ],
)
def test_a_pattern_is_expanded_unless_it_is_a_real_name(folder, bucket, pattern, expected):
    roots = ["", f"{folder}/"]
    if not pattern.startswith("."):
        roots.append(bucket.hold(folder, "team/in")["s3"] + "/")
    for root in roots:
        paths, problems = expand([root + pattern])
        assert ([path.shown for path in paths], problems) == ([root + n for n in expected], [])


def test_a_pattern_that_matches_nothing_and_a_missing_shard_are_named(folder):
    assert "*.png: no such file, and it matches none" in refusal("score", "*.png")
    result = run("score", "y{1..2}.jpg", status=1)
    assert "y1.jpg" in result.stdout
    assert "y2.jpg: no such file" in result.stderr
    with pytest.raises(UsageError, match="over 1,000,000 names"):
        expand(["{0..99999}-{0..99999}.tar"])


def test_a_glob_passes_over_what_a_folder_would(folder):
    write_files(folder, {"x.txt": b"a caption"})
    result = run("score", "x*")
    assert (len(result.stdout.splitlines()), result.stderr) == (2, "passed over 1 .txt file\n")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_list_is_read_as_people_save_it(folder, encoding):
    lines = ["x[1].jpg", "", ' "y1.jpg" ', "b.jpg", "x[1].jpg", f"{folder}/x1.jpg"]
    (folder / "in [2020]/list.txt").write_text("\r\n".join(lines), encoding, newline="")
    names = [record["image"] for record in run_json("score", "--from-list", "in [2020]/list.txt")]
    assert names == ["x[1].jpg", "y1.jpg", "b.jpg", f"{folder}/x1.jpg"]


def test_a_list_of_urls_loses_none_and_shows_no_query(folder):
    with served(folder) as web:
        urls = [f"{web}/x1.jpg?id=1", f"{web}/x1.jpg?id=2", f"{web}/gone.jpg"]
        (folder / "list.txt").write_text("\n".join(urls))
        rows, log = scored("--from-list", "list.txt", out=folder / "scores.parquet", status=1)
    assert [row["image"] for row in rows] == [f"{web}/x1.jpg", f"{web}/x1.jpg#2"]
    assert "gone.jpg: no such file" in log
    stored = [file for file in (folder / "scores.parquet.state").rglob("*") if file.is_file()]
    assert any(b"x1.jpg" in file.read_bytes() for file in stored)
    assert not any(b"id=" in file.read_bytes() for file in stored)
    assert "queries" in refusal("select", "scores.parquet", "kept", "--best", 1)
