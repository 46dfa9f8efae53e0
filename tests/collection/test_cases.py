"""The public test data's `collections`: each case about finding and naming, with its result."""

import json

import pytest

import iqa_factory as iqa
from tests.containers import bytes_behind, scored, served
from tests.support import public_data, refusal, run, run_json

ONE_STRUCT = ("lasoed1/train-00000.parquet", "0", None, 0)
TWO_ROWS = [("onnt2/train-00000.parquet", str(n), None, n) for n in range(2)]
# By path: each row's shard, image, member and row; and what is passed over.
EXPECTED = {
    "arrow": (
        [
            (None, "lasoed1.jpg", None, None),
            *(("onnt2/data-00000-of-00001.arrow", str(n), None, n) for n in range(3)),
        ],
        "1 .json file",
    ),
    "folder-printed": (
        [
            (None, "lasoed1.jpg", None, None),
            ("onnt2.tar", "1", "1.jpg", None),
            ("rutrosuo3.parquet", "0", None, 0),
        ],
        None,
    ),
    "folder-with-zip": (
        [
            (None, name, None, None)
            for name in ("lasoed1.jpg", "onnt2.zip/1.jpg", "onnt2.zip/2.jpg")
        ],
        None,
    ),
    "img2dataset-failed.parquet": (
        [("", "000000000", None, 0), ("", "000000002", None, 2)],
        "1 failed download",
    ),
    "parquet-base64": ([ONE_STRUCT, *TWO_ROWS], None),
    "parquet-dictionary": ([ONE_STRUCT, *TWO_ROWS], None),
    "parquet-nested": ([ONE_STRUCT, *TWO_ROWS], None),
    "parquet-list": (
        [
            ONE_STRUCT,
            ("onnt2/train-00000.parquet", "0.images[0]", "images[0]", 0),
            ("onnt2/train-00000.parquet", "0.images[1]", "images[1]", 0),
            ("onnt2/train-00000.parquet", "1.images[0]", "images[0]", 1),
        ],
        None,
    ),
    "sidecar-hash": (
        [("00000.tar", str(n), f"{n}.jpg", None) for n in range(2)],
        "1 imageless table",
    ),
    "tar-dots.tar": (
        [
            ("", "lasoed1_0.25.jpg", "lasoed1_0.25.jpg", None),
            ("", "onnt2", "onnt2.jpg", None),
            ("", "lasoed1_0.75.jpg", "lasoed1_0.75.jpg", None),
            ("", "rutrosuo3", "rutrosuo3.v2.jpg", None),
        ],
        None,
    ),
    **{
        name: ([("", key, f"{key}.jpg", None) for key in ("lasoed1", "onnt2", "rutrosuo3")], None)
        for name in ("tar-joined.tar", "tar-links.tar")
    },
    "tar-unsorted.tar": (
        [
            ("", name, name, None)
            for name in ("lasoed1.jpg", "onnt2.jpg", "lasoed1.mask.png", "onnt2.mask.png")
        ],
        None,
    ),
}


@pytest.fixture(autouse=True)
def among_the_cases(monkeypatch):
    monkeypatch.chdir(public_data("collections"))


def case(name):
    """The name of a case, which is also its path from the working folder."""
    return public_data(f"collections/{name}").name


@pytest.mark.parametrize("path", EXPECTED)
def test_every_way_of_scoring_finds_the_same_images(path, tmp_path):
    def below(name):
        return name and name.removeprefix(path).removeprefix("/")

    expected, passed_over = EXPECTED[path]
    rows, log = scored(case(path), out=tmp_path / "scores.parquet")
    assert [(below(r["shard"]), below(r["image"]), r["member"], r["row"]) for r in rows] == expected
    assert log.partition("passed over ")[2].strip() == (passed_over or "")
    model = iqa.load()
    image = tmp_path / "image"
    image.touch()
    for row in rows:
        image.write_bytes(bytes_behind(row))
        assert row["score"] == model.score(image)
    printed = {record["image"]: record["score"] for record in run_json("score", path)}
    assert list(printed.values()) == [row["score"] for row in rows]
    assert iqa.score(path) == printed


def test_a_suffix_counts_the_images_that_it_leaves_out(tmp_path):
    rows, log = scored(case("tar-dots.tar"), "--suffix", "jpg", out=tmp_path / "scores.parquet")
    assert [row["member"] for row in rows] == ["onnt2.jpg"]
    assert "passed over 3 unchosen images" in log


def test_rows_with_one_name_are_told_apart(tmp_path):
    rows, _ = scored(case("parquet-same-names.parquet"), "--keep", "id", out=tmp_path / "s.parquet")
    assert len({row["image"] for row in rows}) < len(rows)
    assert [row["row"] for row in rows] == list(range(len(rows)))
    assert len({row["id"] for row in rows}) == len(rows)


def test_a_list_and_a_table_name_their_files(tmp_path):
    names = [f"{case('listed')}/{name}" for name in ("onnt20.jpg", "onnt21.jpg")]
    ways = ("--from-list", case("listed.txt")), (case("listed.parquet"),)
    expected = list(zip(names, iqa.score(names), strict=True))
    for number, arguments in enumerate(ways):
        rows, _ = scored(*arguments, out=tmp_path / f"{number}.parquet")
        assert [(row["image"], row["score"]) for row in rows] == expected
        assert [r["score"] for r in run_json("score", *arguments)] == [s for _, s in expected]


def test_patterns_are_expanded_on_disk_on_s3_and_on_the_web(bucket, tmp_path):
    folder = public_data("collections/patterns")
    on_s3 = bucket.hold(folder, "team/patterns")["s3"]
    with served(folder) as on_web:
        for number, root in enumerate(["patterns", on_s3, on_web]):
            patterns = {"lasoed1-{000..001}.tar": 2} | ({} if root == on_web else {"*.tar": 3})
            for pattern, count in patterns.items():
                rows, _ = scored(f"{root}/{pattern}", out=tmp_path / f"{number}-{count}.parquet")
                shards = [f"{root}/lasoed1-{n:03}.tar" for n in range(count)]
                assert [row["shard"] for row in rows] == shards
                assert len(run_json("score", f"{root}/{pattern}")) == count
    assert len(run_json("score", "patterns")) == 3


def test_a_build_reads_the_shards_of_a_folder(tmp_path):
    arguments = "build", case("patterns"), tmp_path / "new", "--recipe", "camera", "--dry-run"
    result = run(*arguments, status=1)
    assert result.output.count(".jpg: too small") == 3


def test_odd_keys_on_s3(bucket):
    keys = json.loads(public_data("collections/s3-keys.json").read_text())
    bucket.objects = {
        f"team/{key}": public_data(f"collections/{file}").read_bytes() if file else b""
        for key, file in keys.items()
    }
    assert len(run_json("score", "s3://bucket/team/lasoed1/")) == 1
    assert len(run_json("score", "s3://bucket/team/rutrosuo3")) == 2


def test_a_deep_recipe_is_refused_by_name(tmp_path):
    recipe = case("recipe-deep.toml")
    arguments = "build", case("listed"), tmp_path / "new", "--recipe", recipe, "--dry-run"
    assert "recipe-deep.toml: is nested too deeply" in refusal(*arguments, status=2)
