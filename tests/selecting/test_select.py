"""`select`, on a real Ray, and read back by other people's readers."""

import io
import json
import subprocess
import sys
import tarfile
import zipfile

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from PIL import Image

import iqa_factory as iqa
from factory.collection.walking import find_all
from tests.containers import (
    CONTAINERS,
    bytes_behind,
    files_in,
    jpeg,
    parquet,
    read_table,
    scored,
    served,
    structs,
    tar_with_links,
    write_files,
)
from tests.support import ROOT, refusal, run, tar


def members_of(file):
    with tarfile.open(file) as archive:
        return {member.name: archive.extractfile(member).read() for member in archive}


def keep_only(table, column, values):
    """As a user filters the table by hand."""
    pq.write_table(pq.read_table(table).filter(pc.field(column).isin(values)), table)


@pytest.mark.parametrize("table_name", ["scores.parquet", "scores.csv"])
def test_every_container_comes_out_in_its_own_form_with_the_same_bytes(tmp_path, table_name):
    files = {
        name: make([jpeg(4 * n + k) for k in range(4)])
        for n, (name, make) in enumerate(CONTAINERS.items())
    }
    files |= {f"=loose/{n}.jpg": jpeg(200 + n) for n in range(4)}
    del files["list.parquet"]  # its rows have several images
    folder = write_files(tmp_path / "in", files)
    before = {path: path.stat() for path in folder.rglob("*")}
    rows, _ = scored(folder, out=tmp_path / "scores.parquet")
    run("score", folder, "--out", tmp_path / table_name)
    threshold = sorted(row["score"] for row in rows)[len(rows) // 2]
    kept = [row for row in rows if row["score"] >= threshold]
    log = run("select", tmp_path / table_name, tmp_path / "kept", "--min-score", threshold).stdout

    assert f"kept {len(kept)} of {len(rows)} images" in log
    found = [file.read() for _, file in find_all(str(tmp_path / "kept"))]
    assert sorted(found) == sorted(map(bytes_behind, kept))
    for name in files_in(tmp_path / "kept"):
        if not name.endswith("tar") and name != "tar-without-suffix":
            assert (tmp_path / "kept" / name).read_bytes()[:2] == files[name][:2]
    times = [(s.st_mtime_ns, s.st_ctime_ns) for s in before.values()]
    assert [(p.stat().st_mtime_ns, p.stat().st_ctime_ns) for p in folder.rglob("*")] == times


def test_a_sample_keeps_all_its_members_and_no_stranger(tmp_path):
    sample = {
        "a.txt": b"first",
        "b.jpg": jpeg(1),
        "a.jpg": jpeg(0),
        "b.txt": b"no",
        "a.json": b"{}",
    }
    chance = {
        "x_0.25.jpg": jpeg(2),
        "x_0.25.txt": b"yes",
        "x_0.75.jpg": jpeg(3),
        "x_0.75.txt": b"no",
    }
    frames = {"k.0.jpg": jpeg(4), "k.1.jpg": jpeg(5), "k.json": b"{}"}
    linked = {"c.jpg": (tarfile.LNKTYPE, "b.jpg"), "c.txt": (tarfile.SYMTYPE, "b.txt")}
    loose = {"d/e.jpg": jpeg(6), "d/e.txt": b"yes", "d/f.jpg": jpeg(7), "d/f.txt": b"no"}
    lists = parquet({"images": [structs([jpeg(8), jpeg(9)]), structs([jpeg(10)])], "n": [1, 2]})
    shard = tar_with_links(sample | chance | frames | linked)
    folder = write_files(tmp_path / "in", loose | {"a.tar": shard, "b.parquet": lists})
    table = tmp_path / "scores.parquet"
    scored(folder, out=table)
    rows = pq.read_table(table)
    wanted = ["a.jpg", "x_0.25.jpg", "k.0.jpg", "c.jpg", "images[1]"]
    is_wanted = pc.field("member").isin(wanted) | (pc.field("image") == f"{folder}/d/e.jpg")
    pq.write_table(rows.filter(is_wanted), table)

    kept = tmp_path / "kept"
    selected = iqa.select(table, kept, best=1)
    assert (selected.kept, selected.came_along) == (6, 2)
    assert files_in(kept) == ["a.tar", "b.parquet", "d/e.jpg", "d/e.txt"]
    assert members_of(kept / "a.tar") == {
        **{name: sample[name] for name in ("a.txt", "a.jpg", "a.json")},
        **{name: chance[name] for name in ("x_0.25.jpg", "x_0.25.txt")},
        **frames,
        "c.jpg": jpeg(1),
        "c.txt": b"no",
    }
    assert pq.read_table(kept / "b.parquet") == read_table(lists).slice(0, 1)


def test_webdataset_and_datasets_load_the_selection_with_its_captions(tmp_path, monkeypatch):
    import datasets
    import webdataset

    captions = {f"caption {n} é": jpeg(n) for n in range(12)}
    source = tmp_path / "in"
    (source / "shards").mkdir(parents=True)
    with webdataset.ShardWriter(f"{source}/shards/%03d.tar", maxcount=6, verbose=0) as writer:
        for number, (caption, image) in enumerate(captions.items()):
            writer.write({"__key__": f"{number:05}", "jpg": image, "txt": caption, "json": {}})
    columns = {"image": structs(captions.values()), "text": list(captions)}
    export = datasets.Dataset.from_dict(columns).cast_column("image", datasets.Image())
    export.to_parquet(source / "export/train.parquet", batch_size=5)
    datasets.DatasetDict(train=export).save_to_disk(source / "saved", num_shards={"train": 6})
    rows, _ = scored(source, "--keep", "txt", out=tmp_path / "scores.parquet")
    ranked = sorted((row for row in rows if row["txt"]), key=lambda row: -row["score"])
    expected = {row["txt"]: captions[row["txt"]] for row in ranked[:3]}
    kept = tmp_path / "kept"
    run("select", tmp_path / "scores.parquet", kept, "--best", 0.25)

    shards = sorted(map(str, (kept / "shards").iterdir()))
    samples = webdataset.WebDataset(shards, shardshuffle=False)
    assert {sample["txt"].decode(): sample["jpg"] for sample in samples} == expected
    saved = datasets.load_from_disk(kept / "saved")["train"]
    assert saved._fingerprint != datasets.load_from_disk(source / "saved")["train"]._fingerprint
    table = datasets.Dataset.from_parquet(f"{kept}/export/train.parquet", cache_dir=tmp_path / "c")
    for loaded in (saved, table):
        assert loaded.features == export.features
        assert {row["text"]: row["image"].tobytes() for row in loaded} == {
            caption: Image.open(io.BytesIO(image)).tobytes() for caption, image in expected.items()
        }


def test_it_resumes_and_refuses_another_selection(tmp_path, bucket):
    shards = {f"{n}.tar": tar({f"{n}.jpg": jpeg(n)}) for n in range(3)}
    url = bucket.hold(write_files(tmp_path / "in", shards | {"a.jpg": jpeg(3)}), "team/in")["s3"]
    table = "s3://bucket/team/scores.parquet"
    run("score", url, "--out", table)
    arguments = "select", table, "s3://bucket/team/kept"
    assert "4 files written now" in run(*arguments, "--best", 1).stdout
    whole = bucket.objects.pop("team/kept/1.tar")
    bucket.requests.clear()
    assert "1 file written now" in run(*arguments, "--best", 1).stdout
    assert bucket.objects["team/kept/1.tar"] == whole
    assert {key for verb, key in bucket.requests if verb == "GET" and "/in/" in key} == {
        "team/in/1.tar"
    }
    assert "holds another selection" in run(*arguments, "--best", 0.5, status=1).stderr


CHANGES = {
    "a shard": lambda folder: (folder / "a.tar").write_bytes(tar({"0.jpg": jpeg(9)})),
    "a file": lambda folder: (folder / "b.jpg").write_bytes(jpeg(9)),
    "a linked file": lambda folder: (folder / "../far.jpg").write_bytes(jpeg(9)),
    "a new shard": lambda folder: (folder / "new.tar").write_bytes(tar({"0.jpg": jpeg(9)})),
    "a lost shard": lambda folder: (folder / "a.tar").unlink(),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_source_is_refused_before_anything_is_written(tmp_path, change):
    linking = parquet({"image": [{"bytes": None, "path": f"{tmp_path}/far.jpg"}]})
    files = {"a.tar": tar({"0.jpg": jpeg(0)}), "b.jpg": jpeg(1), "../far.jpg": jpeg(2)}
    folder = write_files(tmp_path / "in", files | {"c.parquet": linking})
    table = tmp_path / "scores.parquet"
    scored(folder, out=table)
    CHANGES[change](folder)
    arguments = "select", table, tmp_path / "kept", "--best", 1
    assert "has changed since it was scored" in run(*arguments, status=1).stderr
    assert not (tmp_path / "kept").exists()
    scored(folder, out=table)
    run(*arguments)


def test_several_paths_keep_their_names_apart(tmp_path):
    linking = parquet({"image": [{"bytes": None, "path": "images/0.jpg"}]})
    files = {"a/0.jpg": jpeg(0), "b/0.jpg": jpeg(1), "c/0.jpg": jpeg(2), "d/images/0.jpg": jpeg(3)}
    folder = write_files(tmp_path / "in", files | {"d/t.parquet": linking})
    paths = [folder / name for name in ("a", "b/0.jpg", "c/*.jpg", "d/t.parquet")]
    table = tmp_path / "scores.parquet"
    scored(*paths, out=table)
    run("select", table, tmp_path / "kept", "--min-score", 0)
    assert files_in(tmp_path / "kept") == sorted([*files, "d/t.parquet"])


def test_a_shard_on_the_web_and_a_zip_keep_their_names(tmp_path):
    files = {"a.tar": tar({"0.jpg": jpeg(0)}), "b.zip": CONTAINERS["a.zip"]([jpeg(1), jpeg(2)])}
    folder = write_files(tmp_path / "in", files)
    with served(folder) as web:
        scored(f"{web}/a.tar", out=tmp_path / "web.parquet")
        run("select", tmp_path / "web.parquet", tmp_path / "web", "--best", 1)
    assert members_of(tmp_path / "web/a.tar") == {"0.jpg": jpeg(0)}
    table = tmp_path / "zip.parquet"
    scored(folder / "b.zip", out=table)
    keep_only(table, "image", [f"{folder}/b.zip/in/1.jpg"])
    run("select", table, tmp_path / "zip", "--best", 1)
    assert zipfile.ZipFile(tmp_path / "zip/b.zip").namelist() == ["in/1.jpg"]


def test_a_cut_off_shard_is_named_and_its_whole_samples_are_kept(tmp_path):
    whole = tar({"0.jpg": jpeg(0), "0.txt": b"x", "1.jpg": jpeg(1)})
    folder = write_files(tmp_path / "in", {"a.tar": whole[: whole.index(jpeg(1)) + 9]})
    table = tmp_path / "scores.parquet"
    scored(folder, out=table, status=1)
    assert (
        "a.tar: is cut off" in run("select", table, tmp_path / "kept", "--best", 1, status=1).stderr
    )
    assert list(members_of(tmp_path / "kept/a.tar")) == ["0.jpg", "0.txt"]


def test_what_could_never_work_is_refused_at_once(tmp_path):
    folder = write_files(tmp_path / "in", {"0.jpg": jpeg(0)})
    table = tmp_path / "scores.parquet"
    scored(folder, out=table)
    used = write_files(tmp_path / "used", {"mine.txt": b"precious"})
    assert "either" in refusal("select", table, tmp_path / "new", status=2)
    assert "from 0 to 1" in refusal("select", table, tmp_path / "new", "--best", 25, status=2)
    assert "never written to" in refusal("select", table, folder / "good", "--best", 1, status=2)
    assert "is not empty" in refusal("select", table, used, "--best", 1)
    assert "no such file" in refusal("select", tmp_path / "no.csv", tmp_path / "new", "--best", 1)
    assert "kept 0 of 1 image" in run("select", table, tmp_path / "none", "--min-score", 101).stdout
    assert json.loads((tmp_path / "none/.select/job.json").read_text())["format_version"] == 1


def test_the_script_does_not_hide_the_standard_library():
    code = "import select; print(select.select([], [], [], 0))"
    options = {"cwd": ROOT / "jobs", "capture_output": True, "text": True, "check": True}
    assert subprocess.run([sys.executable, "-S", "-c", code], **options).stdout == "([], [], [])\n"
    assert "--min-score" in subprocess.run([sys.executable, "select.py", "-h"], **options).stdout


def test_what_cannot_be_copied_is_named_and_the_rest_is(tmp_path):
    captions = [f"caption {n} " * 9 for n in range(6)]
    options = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    whole = parquet({"image": [jpeg(n) for n in range(6)], "text": captions}, **options)
    page = pq.ParquetFile(io.BytesIO(whole)).metadata.row_group(1).column(1).data_page_offset
    files = {
        "in/damaged.parquet": whole[:page] + b"\xff" * 9 + whole[page + 9 :],
        "in/outside.parquet": parquet({"image": [{"bytes": None, "path": "../far.jpg"}]}),
        "in/a.jpg": jpeg(7),
        "far.jpg": jpeg(8),
    }
    (write_files(tmp_path, files) / "in/a.txt").symlink_to("gone")
    table = tmp_path / "scores.parquet"
    scored(tmp_path / "in", out=table)
    log = run("select", table, tmp_path / "kept", "--best", 1, status=1).stderr
    assert "damaged.parquet: is damaged, so its chosen rows cannot be copied" in log
    assert "outside.parquet: 1 path of its copy would lead out" in log
    assert files_in(tmp_path / "kept") == ["a.jpg", "outside.parquet"]
