"""Whatever may hold images is either read, or named with a status of 1."""

import base64
import gzip
import json
import tarfile
import zipfile
from collections import Counter

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import iqa_factory as iqa
from factory import Dataset
from factory.basics.errors import FactoryError
from factory.collection.sources import PassedOver
from factory.collection.walking import FoundImage, find_all, walk
from factory.storage.local import LocalFile
from tests.containers import (
    CONTAINERS,
    arrow,
    bytes_behind,
    jpeg,
    parquet,
    scored,
    served,
    structs,
    tar_with_links,
    write_files,
    zipped,
)
from tests.support import run, run_json, tar

FOLDERS = st.sampled_from(["", "a/", "a/b c/", "é [1]/"])
MIXES = st.dictionaries(
    st.tuples(FOLDERS, st.sampled_from([*CONTAINERS, "loose"])), st.integers(1, 4), min_size=1
)


def scatter(mix, folder, make_image=jpeg):
    """Returns the images, which all differ."""
    images = []
    for (below, name), count in mix.items():
        own = [make_image(len(images) + n) for n in range(count)]
        images += own
        if name == "loose":
            write_files(folder / below, {f"{n}.jpg": each for n, each in enumerate(own)})
        else:
            write_files(folder / below, {name: CONTAINERS[name](own)})
    return images


def outcome(path, **options):
    """The images' bytes by name, the problems, and what was passed over."""
    found = list(walk([str(path)], **options))
    return (
        {each.shown: each.read() for each in found if isinstance(each, FoundImage)},
        [str(each) for each in found if isinstance(each, FactoryError)],
        Counter(each.kind for each in found if isinstance(each, PassedOver)),
    )


@given(MIXES)
def test_each_scattered_image_is_found_once_and_can_be_read_again(tmp_path_factory, mix):
    folder = tmp_path_factory.mktemp("mix")
    images = scatter(mix, folder)
    found, problems, _ = outcome(folder)
    assert not problems
    assert sorted(found.values()) == sorted(images)
    assert {name: file.read() for name, file in find_all(str(folder))} == found


@settings(max_examples=6)
@given(MIXES.filter(lambda mix: len(mix) > 3))
def test_each_scattered_image_has_one_row_that_leads_back_to_it(tmp_path_factory, mix):
    folder = tmp_path_factory.mktemp("mix")
    images = scatter(mix, folder)
    rows, _ = scored(folder, out=tmp_path_factory.mktemp("out") / "scores.parquet")
    assert sorted(map(bytes_behind, rows)) == sorted(images)


def test_every_container_gives_rows_that_lead_back_also_from_s3(tmp_path, bucket):
    folder = tmp_path / "in"
    images = scatter({("", name): 3 for name in CONTAINERS}, folder)
    rows, _ = scored(folder, "--report", tmp_path / "page.html", out=tmp_path / "a.parquet")
    assert sorted(map(bytes_behind, rows)) == sorted(images)
    assert [row["score"] for row in rows] == list(iqa.score(folder).values())
    remote, _ = scored(bucket.hold(folder, "team/in")["s3"], out=tmp_path / "b.parquet")
    assert [row["score"] for row in remote] == [row["score"] for row in rows]


def test_every_container_gives_a_build_its_photographs(tmp_path):
    folder = tmp_path / "in"
    images = scatter({("", name): 1 for name in CONTAINERS}, folder, lambda n: jpeg(n, 176, 176))
    arguments = "build", folder, tmp_path / "set", "--recipe", "camera", "--sample", 1
    run(*arguments)
    sources = {reference.source for reference in Dataset(tmp_path / "set").manifest.references}
    assert sources == {name.removeprefix(f"{folder}/") for name in outcome(folder)[0]}
    assert len(sources) == len(images)
    assert not list((tmp_path / "set/state").glob("staged/*"))
    write_files(folder, {"cut.tar": tar({"0.txt": b"x" * 900})[:700], "more.7z": b"7z"})
    log = run(*arguments, status=1).output
    assert "cut.tar: is cut off" in log
    assert "more.7z: may hold images" in log
    assert "0 rendered now" in log


def test_a_dataset_among_the_photographs_gives_only_its_references(built, tmp_path):
    log = run("build", built, tmp_path / "set", "--recipe", "camera", "--sample", 1).stdout
    assert "6 images from 6 references" in log


UNREAD = {
    "a.7z": (b"7z\xbc\xaf\x27\x1c", "not supported"),
    "no-suffix": (b"Rar!\x1a\x07\0", "not supported"),
    "a.tar.zst": (b"\x28\xb5\x2f\xfd", "not supported"),
    "a.tar.partaa": (tar({"0.jpg": jpeg(0)})[:600], "not supported"),
    "train.tfrecord-00000-of-00002": (b"\0" * 20, "not supported"),
    "a.jpg.gz": (gzip.compress(jpeg(0)), "not supported"),
    "a.tar.lz": (b"LZIP", "not supported"),
    "arrays.tar": (tar({"0.npy": b"x"}), "holds no image files, but npy"),
    "names.zip": (zipped({"é.jpg": jpeg(0)}).replace("é".encode(), b"\xff\xff"), "no zip"),
    "empty.tar": (b"", "cut off"),
    "trailing.tar": (tar({"0.txt": b"x"}) + b"something else" * 99, "cut off or damaged"),
    "cut.tgz": (gzip.compress(tar({"0.txt": jpeg(0)}))[:300], "cut off"),
    "tars.tar": (tar({"inner.tar": tar({"0.jpg": jpeg(0)})}), "inner.tar: may hold images"),
    "cut.zip": (zipped({"0.jpg": jpeg(0)})[:-30], "cut off"),
    "cut.parquet": (parquet({"image": [jpeg(0)]})[:-9], "cut off"),
    "cut.arrow": (arrow({"image": [jpeg(0)]})[:-99], "cut off"),
    "deep.zip": (
        zipped({"b.zip": zipped({"c.zip": zipped({"d.zip": zipped({"e.zip": zipped({})})})})}),
        "zips",
    ),
}


def test_what_cannot_be_read_is_named_and_the_rest_goes_on(tmp_path):
    folder = write_files(tmp_path / "in", {name: each[0] for name, each in UNREAD.items()})
    write_files(folder, {"z.jpg": jpeg(0)})
    (folder / "unmounted").symlink_to(tmp_path / "away")
    rows, log = scored(folder, out=tmp_path / "scores.parquet", status=1)
    printed = run("score", folder, status=1)
    assert [row["image"] for row in rows] == [f"{folder}/z.jpg"]
    assert printed.stdout.endswith("z.jpg\n")
    for output in (log, printed.stderr):
        errors = [line for line in output.splitlines() if line.startswith("error")]
        assert len(errors) == len(UNREAD) + 2  # the broken link; and tars.tar holds no image
        for name, (_, cause) in UNREAD.items():
            assert any(f"in/{name}" in line and cause in line for line in errors), name
    with pytest.raises(FactoryError, match=r"a\.7z"):
        iqa.score(folder)


def test_what_holds_no_images_is_counted_by_kind(tmp_path):
    files = {
        "0.jpg": jpeg(0),
        "0.txt": b"a caption",
        "film.mp4": b"\0\0\0\x18ftypmp42",
        "report.docx": zipped({"word/media/image1.jpg": jpeg(1)}),
        "captions.jsonl.zst": b"\x28\xb5\x2f\xfd",
        ".thumbnails/0.jpg": jpeg(2),
        "a.tar": tar({"._0.jpg": b"x"}),
        "urls.parquet": parquet({"url": ["http://127.0.0.1:9/0.jpg"], "sha": [b"\xff\xd8"]}),
        "ratings.parquet": parquet({"image": ["0.jpg"], "mos": [3.0]}),
        "cache-0123456789abcdef.arrow": arrow({"image": [jpeg(0)]}),
        "paths.parquet": parquet({"image": [{"bytes": None, "path": "0.jpg"}]}),
        "empty": b"",
    }
    found, problems, passed_over = outcome(write_files(tmp_path, files))
    assert (list(found), problems) == ([f"{tmp_path}/0.jpg"], [])
    assert passed_over == {
        ".txt file": 1,
        ".arrow file": 1,
        ".mp4 file": 1,
        ".docx file": 1,
        ".zst file": 1,
        "hidden name": 2,
        "imageless table": 2,
        "other file": 1,
        "repeated path": 1,
    }


def test_links_lead_to_their_own_targets_or_are_named(tmp_path):
    first = {"a.jpg": jpeg(0), "b.jpg": (tarfile.LNKTYPE, "a.jpg")}
    second = {
        "a.jpg": jpeg(1),
        "c.jpg": (tarfile.LNKTYPE, "a.jpg"),
        "d.jpg": (tarfile.SYMTYPE, "c.jpg"),
    }
    bad = {"out.jpg": (tarfile.SYMTYPE, "/photos/x.jpg"), "loop.jpg": (tarfile.SYMTYPE, "loop.jpg")}
    write_files(tmp_path, {"a.tar": tar_with_links(first) + tar_with_links(second | bad)})
    scores = {
        r["image"].rpartition("/")[2]: r["score"] for r in run_json("score", tmp_path, status=1)
    }
    assert list(scores) == ["a.jpg", "b.jpg", "a.jpg#2", "c.jpg", "d.jpg"]
    assert (
        scores["a.jpg"]
        == scores["b.jpg"]
        != scores["a.jpg#2"]
        == scores["c.jpg"]
        == scores["d.jpg"]
    )
    out, loop = run("score", tmp_path, status=1).stderr.splitlines()
    assert "out.jpg: a link to /photos/x.jpg, which is no file in the tar" in out
    assert "loop.jpg: a link to" in loop


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_a_zip_may_hold_a_name_twice(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for number in range(3):
            archive.writestr("a.jpg", jpeg(number))
    assert sorted(outcome(tmp_path)[0].values()) == sorted(map(jpeg, range(3)))


def test_a_compressed_tar_is_read_a_fixed_number_of_times(tmp_path, monkeypatch):
    class Counting:
        def __init__(self, stream):
            self.stream = stream

        def read(self, size=-1):
            content = self.stream.read(size)
            counts.append(len(content))
            return content

        def __enter__(self):
            return self

        def __exit__(self, *_):
            self.stream.close()

        def __getattr__(self, name):
            return getattr(self.stream, name)

    counts = []
    opened = LocalFile.open
    shuffled = {f"{n * 77 % 200:03}.jpg": jpeg(n % 50) for n in range(200)}
    size = (tmp_path / "a.tar.gz").write_bytes(tar(shuffled, "w:gz"))
    monkeypatch.setattr(LocalFile, "open", lambda *a, **k: Counting(opened(*a, **k)))
    assert len(outcome(tmp_path)[0]) == 200
    assert sum(counts) == size
    counts.clear()
    assert len([file.read() for _, file in sorted(find_all(str(tmp_path)))]) == 200
    assert sum(counts) <= 2 * size + 1024


def test_paths_in_a_table_are_followed_on_its_own_storage_and_again_when_they_change(tmp_path):
    files = write_files(tmp_path / "files", {f"{n}.jpg": jpeg(n) for n in range(3)})
    out = tmp_path / "scores.parquet"
    with served(files) as web:
        paths = ["../files/0.jpg", f"{files}/1.jpg", "../absent.jpg", f"{web}/2.jpg?secret=1"]
        cells = [{"bytes": None, "path": path} for path in paths]
        folder = write_files(tmp_path / "in", {"a.parquet": parquet({"image": cells})})
        rows, log = scored(folder, out=out, status=1)
        assert [row["row"] for row in rows if row["score"]] == [0, 1]
        assert "absent.jpg: no such file" in log
        assert "on other storage; --column lets it be fetched" in rows[-1]["error"]
        write_files(tmp_path, {"files/0.jpg": jpeg(5), "absent.jpg": jpeg(6)})
        assert "4 images, 2 read now" in scored(folder / "a.parquet", out=out, status=1)[1]
        rows, _ = scored(folder / "a.parquet", "--column", "image", out=out)
    assert rows[-1]["image"] == f"{web}/2.jpg"


def test_a_plain_column_of_paths_counts_if_it_leads_to_other_images(tmp_path):
    write_files(tmp_path, {"far/0.jpg": jpeg(0), "in/1.jpg": jpeg(1)})
    tables = {"far.parquet": "../far/0.jpg", "near.parquet": "1.jpg"}
    write_files(tmp_path / "in", {n: parquet({"file": [path]}) for n, path in tables.items()})
    assert list(outcome(tmp_path / "in")[0].values()) == [jpeg(1), jpeg(0)]
    assert list(outcome(tmp_path / "in/near.parquet")[0].values()) == [jpeg(1)]


def test_base64_in_its_other_spellings(tmp_path):
    texts = [
        base64.urlsafe_b64encode(jpeg(0)).rstrip(b"="),
        base64.encodebytes(jpeg(1)),  # in lines
    ]
    columns = {"a": [None] * 99 + [each.decode() for each in texts], "b": [None] * 99 + texts}
    found, _, _ = outcome(write_files(tmp_path, {"a.parquet": parquet(columns)}))
    assert list(found.values()) == [jpeg(0), jpeg(0), jpeg(1), jpeg(1)]


def test_columns_are_kept_from_tables_tars_and_sidecars_without_scoring_again(tmp_path):
    facts = json.dumps({"id": 7, "width": 900, "tags": ["x"]}).encode()
    files = {
        "0.jpg": jpeg(0),
        "0.txt": "loose é".encode(),
        "0.json": facts,
        "a.parquet": parquet({"image": structs([jpeg(1)]), "id": pa.array([2.5]), "txt": ["=1"]}),
        "b.tar": tar({"k.txt": b"first", "m.jpg": jpeg(3), "k.jpg": jpeg(2), "k.json": facts}),
    }
    folder = write_files(tmp_path / "in", files)
    out = tmp_path / "scores.parquet"
    scored(folder, out=out)
    keep = [part for name in ("txt", "id", "width", "tags") for part in ("--keep", name)]
    rows, log = scored(folder, *keep, out=out)
    assert "4 images, 0 read now" in log
    assert [(r["txt"], r["id"], r["source_width"], r["tags"], r["width"]) for r in rows] == [
        ("loose é", 7, 900, ["x"], 72),
        ("=1", 2.5, None, None, 72),
        (None, None, None, None, 72),
        ("first", 7, 900, ["x"], 72),
    ]
    run("score", folder, *keep, "--out", tmp_path / "scores.csv")
    assert '"\'=1",2.5' in (tmp_path / "scores.csv").read_text()
    assert "--keep tpyo: no input has" in scored(folder, "--keep", "tpyo", out=out, status=1)[1]


def test_a_caption_goes_with_its_own_image_however_that_was_named(tmp_path):
    members = {"./im.rf.ab1.jpg": jpeg(0), "./im.rf.cd2.jpg": jpeg(1)}
    members |= {"./im.rf.ab1.txt": b"first", "./im.rf.cd2.jpg.txt": b"second"}
    files = {"a.tar": tar(members), "b.jpg": jpeg(2), "b.txt": b"third"}
    folder = write_files(tmp_path / "in", files)
    out = tmp_path / "scores.parquet"
    arguments = folder / "a.tar", folder / "*.jpg", "--suffix", "*", "--keep", "txt"
    rows, _ = scored(*arguments, out=out)
    assert {bytes_behind(row): row["txt"] for row in rows} == {
        jpeg(0): "first",
        jpeg(1): "second",
        jpeg(2): "third",
    }
    (folder / "b.txt").write_text("edited")
    assert scored(*arguments, out=out)[0][-1]["txt"] == "edited"
    run("select", out, tmp_path / "kept", "--best", 1)
    assert (tmp_path / "kept/b.txt").read_text() == "edited"


def test_overlapping_paths_give_each_image_once_and_an_empty_one_is_named(tmp_path):
    folder = write_files(tmp_path / "in", {"a/b/0.jpg": jpeg(0), "a/1.jpg": jpeg(1), "c/x": b"x"})
    paths = folder / "a/1.jpg", folder / "a/**/*", folder / "c", f"{folder}/{{a,typo}}/*.jpg"
    rows, log = scored(*paths, out=tmp_path / "scores.parquet", status=1)
    printed = run("score", *paths, status=1)
    assert len(rows) == len(printed.stdout.splitlines()) == 2
    for output in (log, printed.stderr):
        assert "in/c: holds no images" in output
        assert "typo/*.jpg: no such file" in output


def test_odd_names_in_a_zip_and_odd_cells_in_a_table_cost_no_other_image(tmp_path):
    paths = [{"bytes": None, "path": path} for path in ("..", "x" * 300, "../far.jpg")]
    texts = [base64.b64encode(jpeg(4)).decode()]
    files = {
        "in/a.zip": zipped({"d::x/0.jpg": jpeg(0), "e/1.jpg": jpeg(1), "e": b""}),
        "in/b.parquet": parquet({"image": paths}),
        "in/c.parquet": parquet(
            {"image": [jpeg(3)], "chosen": texts, "id": pa.array([bytes(16)], pa.uuid())}
        ),
        "far.jpg": jpeg(2),
    }
    result = run("score", write_files(tmp_path, files) / "in", status=1)
    assert (len(result.stdout.splitlines()), len(result.stderr.splitlines())) == (5, 2)
