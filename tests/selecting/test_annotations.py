"""What `select` brings along with the images, read back by each format's own reader."""

import io
import json
import os
import random
import re
import zipfile

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import yaml
from PIL import Image
from pycocotools.coco import COCO

import iqa_factory as iqa
from factory.selecting.annotations import coco
from tests.containers import files_in, jpeg, parquet, scored, write_files, zipped
from tests.support import refusal, run, tar

IN_2017 = 1_500_000_000


def mask():
    stream = io.BytesIO()
    Image.new("L", (72, 64), 1).save(stream, "PNG")
    return stream.getvalue()


@pytest.fixture
def select(tmp_path):
    """Scores `files`, and selects the images whose names hold `wanted`."""

    def select(files, *paths, wanted="good", status=0):
        folder = write_files(tmp_path / "in", {name: as_bytes(files[name]) for name in files})
        table = tmp_path / "scores.parquet"
        given = [folder / path for path in paths] or [folder]
        scored(*given, "--model", "eonss", out=table, status=status)
        rows = pq.read_table(table)
        names = [name.removeprefix(str(folder)) for name in rows["image"].to_pylist()]
        pq.write_table(rows.filter(pc.match_substring_regex(pa.array(names), wanted)), table)
        return iqa.select(table, tmp_path / "out", best=1)

    return select


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def images(*names):
    return {name: jpeg(number) for number, name in enumerate(names)}


YOLO = images("images/train/good.1.jpg", "images/train/bad.jpg", "images/val/good.jpg") | {
    "labels/train/good.1.txt": "0 0.5 0.5 0.1 0.1",
    "labels/train/bad.txt": "0 0.2 0.2 0.1 0.1",
    "labels/val/good.txt": "",
}


def test_yolo_keeps_its_labels_and_no_longer_leads_to_the_source(select, tmp_path):
    source = tmp_path / "in"
    described = {"path": str(source), "train": "train.txt", "val": [f"{source}/images/val"]}
    files = YOLO | {
        "data.yaml": yaml.safe_dump(described | {"names": {0: "é"}, "download": "get.sh"}),
        "plain.yaml": "# a remark\ntrain: images/train\nnames: [a]\n",
        "train.txt": f"./images/train/bad.jpg\r\n{source}/images/train/good.1.jpg\r\n",
        "labels/classes.txt": "é",
        "labels/train.cache": "stale",
        "README.txt": "images/val/good.jpg\nimages/train/good.1.jpg 3.5",
    }
    selected = select(files)
    out = tmp_path / "out"
    left = ["README.txt", "labels/train.cache"]
    assert files_in(out) == sorted(name for name in files if "bad" not in name and name not in left)
    assert yaml.safe_load((out / "data.yaml").read_bytes()) == {
        "train": "train.txt",
        "val": ["images/val"],
        "names": {0: "é"},
    }
    assert (out / "plain.yaml").read_text() == files["plain.yaml"]
    assert (out / "train.txt").read_text() == "./images/train/good.1.jpg\n"
    assert selected.first_left_behind == [f"{source}/{name}" for name in left]


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("images", ["train/good.1.jpg", "train/good.1.txt", "val/good.jpg", "val/good.txt"]),
        ("images/train/*.jpg", ["good.1.jpg", "good.1.txt"]),
    ],
)
def test_labels_outside_what_was_scored_are_put_beside_their_images(
    select, tmp_path, path, expected
):
    assert select(YOLO, path).left_behind == 0
    assert files_in(tmp_path / "out") == expected


def test_a_zip_is_filtered_like_a_folder_and_keeps_its_dates(select, tmp_path):
    dated = zipfile.ZipInfo("images/val/good.xmp", (2017, 7, 14, 9, 30, 0))
    files = YOLO | {dated: "x", "metadata.csv": "file_name\nimages/train/bad.jpg\n"}
    select({"a.zip": zipped(files), "b.zip": zipped(images("bad.jpg") | {"classes.txt": "a"})})
    assert files_in(tmp_path / "out") == ["a.zip"]
    copy = zipfile.ZipFile(tmp_path / "out/a.zip")
    assert set(copy.namelist()) == {dated.filename, *(name for name in YOLO if "good" in name)}
    assert copy.getinfo(dated.filename).date_time == dated.date_time


def coco_file(names, start=0):
    listed = [{"id": start + number, "file_name": name} for number, name in enumerate(names)]
    boxes = [{"id": n, "image_id": listed[n // 2]["id"]} for n in range(2 * len(names))]
    annotations = [box | {"category_id": 1, "bbox": [0, 0, 1.5, 2]} for box in boxes]
    whole = {"info": {}, "images": listed, "annotations": annotations, "categories": [{"id": 1}]}
    return json.dumps(whole)


def test_each_coco_file_is_filtered_by_its_own_folder_of_images(select, tmp_path):
    names = ["1.jpg", "2.jpg"]
    files = images(*(f"{split}/{name}" for split in ("train17", "val17", "own") for name in names))
    described = {
        "annotations/instances_train17.json": (names, ["1.jpg"]),
        "annotations/instances_val17.json": (names, ["2.jpg"]),
        "annotations/all.json": (["val17\\1.jpg", "val17\\2.jpg"], ["val17\\2.jpg"]),
        "own/_annotations.coco.json": (names, []),
    }
    files |= {name: coco_file(listed, 7) for name, (listed, _) in described.items()}
    files |= {"annotations/test.json": coco_file(["9.jpg"]), "notes.json": "[]"}
    assert select(files, wanted="train17/1|val17/2").left_behind == 2
    for name, (_, expected) in described.items():
        copy, source = (COCO(tmp_path / side / name) for side in ("out", "in"))
        assert [image["file_name"] for image in copy.imgs.values()] == expected
        assert dict(copy.imgToAnns) == {image: source.imgToAnns[image] for image in copy.imgs}
        assert copy.cats == source.cats


def test_a_coco_file_beyond_the_limit_is_refused_before_any_copy(select, tmp_path, monkeypatch):
    monkeypatch.setattr(coco, "MAX_BYTES", 99)
    with pytest.raises(iqa.FactoryError, match=r"boxes\.json: has 0 MiB, and a COCO file may"):
        select(images("good.jpg") | {"boxes.json": coco_file(["good.jpg"]), "a.json": " " * 200})
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("boxes.json", coco_file(["good.jpg"])[:-9], "is not valid JSON"),
        ("boxes.json", coco_file(["good.jpg"]), "may describe"),
        ("a/metadata.jsonl", '{"file_name": "good.jpg"}\n{"file_n', "line 2 is not one JSON"),
        ("a/metadata.csv", 'file_name,text\ngood.jpg,"open', "line 2: unexpected end"),
        ("data.yaml", "names: [a", "is not valid YAML"),
    ],
)
def test_annotations_that_cannot_be_filtered_are_named(select, tmp_path, name, content, cause):
    with pytest.raises(iqa.Incomplete, match=f"{name}: {cause}"):
        select(images("a/good.jpg", "b/good.jpg") | {name: content})
    assert files_in(tmp_path / "out") == ["a/good.jpg", "b/good.jpg"]


METADATA = {
    "jsonl": lambda rows: pd.DataFrame(rows).to_json(orient="records", lines=True),
    "csv": lambda rows: pd.DataFrame(rows).to_csv(index=False),
    "parquet": lambda rows: parquet(pa.Table.from_pylist(rows).to_pydict()),
}


@pytest.mark.parametrize("suffix", METADATA)
def test_an_imagefolder_loads_with_the_rows_of_its_kept_images(select, tmp_path, suffix):
    import datasets

    rng = random.Random(0)
    rows = [
        {
            "text": "".join(rng.choices('a ,"\né', k=20)),
            "file_name": f"sub/{rng.choice(['good', 'bad'])} {number}.jpg",
            "edges_file_name": f"edges/{number}.jpg",
        }
        for number in range(8)
    ]
    files = images(*(f"train/{row[key]}" for row in rows for key in row if key != "text"))
    files |= images("test/bad.jpg") | {f"train/metadata.{suffix}": METADATA[suffix](rows)}
    files[f"test/metadata.{suffix}"] = METADATA[suffix]([{"file_name": "bad.jpg"}])
    selected = select(files)
    loaded = datasets.load_dataset("imagefolder", data_dir=tmp_path / "out", cache_dir=tmp_path)
    expected = [row for row in rows if "good" in row["file_name"]]
    assert (list(loaded), selected.came_along) == (["train"], len(expected))
    for found, row in zip(loaded["train"], expected, strict=True):
        assert found["text"] == row["text"]
        assert found["image"].filename.endswith(row["file_name"])
        assert found["edges"].filename.endswith(row["edges_file_name"])


SAMPLES = images("good.JPG", "bad.JPG", "good_0.25.jpg", "good_0.jpg") | {
    "good.png": mask(),
    "good.mask.png": mask(),
    "good.NEF": b"II*\0 raw",
    "bad.png": mask(),
    "bad.NEF": b"II*\0 raw",
    "alone.png": mask(),
}


def test_masks_and_raw_files_follow_their_photograph_whatever_they_score(select, tmp_path):
    parallel = images("images/good.jpg", "images/bad.jpg", "masks/good.jpg", "masks/bad.jpg")
    wanted = r"^/good\.JPG|bad\.png|alone|good_0\.jpg|images/good|masks/bad"
    selected = select(SAMPLES | parallel, wanted=wanted, status=1)
    assert files_in(tmp_path / "out") == [
        "alone.png",
        *("good.JPG", "good.NEF", "good.mask.png", "good.png", "good_0.jpg"),
        *("images/good.jpg", "masks/good.jpg"),
    ]
    assert (selected.kept, selected.came_along, selected.left_behind) == (4, 4, 0)


def test_masks_in_other_layouts_follow_too_and_other_variants_do_not(select, tmp_path):
    kept = ["a.jpg", "a_mask.png", "masks/a.png", "images/b.png", "masks/b.png"]
    rejected = ["a.blur.jpg", "c.jpg", "c_mask.png", "images/d.png", "masks/d.png"]
    files = images(*kept, *rejected) | {"boxes.json": coco_file(["b.png", "d.png"])}
    files = {f"annotations/own/{name}": files[name] for name in files}
    select(files, "annotations/own", wanted=r"/a\.jpg|images/b|c_mask|masks/d")
    out = tmp_path / "out"
    assert files_in(out) == sorted([*kept, "boxes.json"])
    assert [image["file_name"] for image in COCO(out / "boxes.json").imgs.values()] == ["b.png"]


def test_coco_as_it_is_downloaded_and_pascal_voc(select, tmp_path):
    names = ["good.jpg", "bad.jpg"]
    voc = images(*(f"JPEGImages/{name}" for name in names)) | {
        "Annotations/good.xml": "<a/>",
        "Annotations/bad.xml": "<a/>",
        "ImageSets/Main/cat.txt": "bad  1\ngood -1\n",
    }
    archives = {
        "val.zip": zipped(images(*(f"val/{name}" for name in names))),
        "boxes.zip": zipped({"instances_val.json": coco_file(names)}),
        "papers.zip": zipped({"a.md": "x"}),
    }
    assert select(voc | archives).left_behind == 1
    out = tmp_path / "out"
    assert files_in(out) == sorted(n for n in voc | archives if not re.search("bad|papers", n))
    assert (out / "ImageSets/Main/cat.txt").read_text() == "good -1\n"
    boxes = json.loads(zipfile.ZipFile(out / "boxes.zip").read("instances_val.json"))
    assert [image["file_name"] for image in boxes["images"]] == ["good.jpg"]


def test_named_files_bring_what_lies_beside_them(select, tmp_path):
    selected = select(SAMPLES | {"metadata.csv": "file_name\nbad.JPG\ngood.JPG\n"}, "*.JPG")
    expected = ["good.JPG", "good.NEF", "good.mask.png", "good.png", "metadata.csv"]
    assert files_in(tmp_path / "out") == expected
    assert (tmp_path / "out/metadata.csv").read_text() == "file_name\ngood.JPG\n"
    assert selected.left_behind == 3


def test_copies_keep_their_dates_and_what_is_left_behind_is_named(tmp_path):
    shard = tar({"0.jpg": jpeg(1), "0.txt": b"x", "LICENSE": b"free"})
    files = {"a.jpg": jpeg(0), "a.txt": b"x", "b.tar": shard} | {f"{n}.md": b"x" for n in "xyz"}
    folder = write_files(tmp_path / "in", files)
    for name in files:
        os.utime(folder / name, (IN_2017, IN_2017))
    run("score", folder, "--out", folder / "scores.csv")
    log = run("select", folder / "scores.csv", tmp_path / "out", "--best", 1).stdout
    named = f"{folder}/b.tar/LICENSE, {folder}/x.md, {folder}/y.md, …"
    assert f"4 other files left behind: {named}" in log
    dates = {name: (tmp_path / "out" / name).stat().st_mtime for name in files_in(tmp_path / "out")}
    assert dates == dict.fromkeys(["a.jpg", "a.txt", "b.tar"], IN_2017)


def test_a_table_that_a_spreadsheet_has_saved_again_selects_as_before(tmp_path):
    files = images("=é;1.jpg", "b,2.jpg", "c.jpg") | {"d.tar": tar({"007.jpg": jpeg(4)})}
    table = tmp_path / "scores.csv"
    run("score", write_files(tmp_path / "in", files), "--model", "eonss", "--out", table)
    rows = pd.read_csv(table).round(3)
    run("select", table, tmp_path / "expected", "--best", 0.75)
    forms = [
        {"sep": ";", "decimal": ",", "encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16", "columns": rows.columns[::-1]},
        {"decimal": ","},
    ]
    for number, form in enumerate(forms):
        rows.to_csv(table, index=False, **form)
        run("select", table, tmp_path / str(number), "--best", 0.75)
        assert files_in(tmp_path / str(number)) == files_in(tmp_path / "expected")
    rows.to_csv(table, encoding="cp1252")
    assert "save it as CSV in UTF-8" in refusal("select", table, tmp_path / "new", "--best", 1)
    rows.drop(columns="shard").to_csv(table)
    assert "has no column shard" in refusal("select", table, tmp_path / "new", "--best", 1)
