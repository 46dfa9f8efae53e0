import json

import pyarrow.parquet as pq
import pytest

import factory
from tests.support import digests, refusal, run


def test_damage_is_named_and_just_that_is_repaired(built, dataset, recipe, tmp_path):
    assert "all 20 files are whole" in run("verify", dataset).stdout
    shards = sorted((dataset / "shards").iterdir())
    part = dataset / f"state/parts/{shards[2].stem}.parquet"
    shards[0].unlink()
    for path in (shards[1], dataset / "labels.parquet"):
        content = bytearray(path.read_bytes())
        content[2000] ^= 1
        path.write_bytes(content)
    size = part.stat().st_size
    part.write_bytes(b"short")
    assert run("verify", dataset, status=1).stdout.splitlines() == [
        "labels.parquet: damaged: its SHA-256 differs",
        f"shards/{shards[0].name}: missing",
        f"shards/{shards[1].name}: damaged: its SHA-256 differs",
        f"state/parts/{part.name}: damaged: 5 bytes, not {size:,}",
    ]

    (tmp_path / "no photos").mkdir()  # the dataset's own references are enough
    repair = run("build", tmp_path / "no photos", dataset, "--recipe", recipe, "--repair")
    assert "3 rendered now, 3 already done" in repair.stdout
    assert digests(dataset) == digests(built)


def test_a_newer_format_is_refused_by_name(dataset, photos):
    manifest = json.loads((dataset / "dataset.json").read_text())
    (dataset / "dataset.json").write_text(json.dumps(manifest | {"format_version": 5, "files": 0}))
    for job in (["verify"], ["fuse"], ["build", photos]):
        assert "format version 5 is newer than version 4" in refusal(*job, dataset)


def test_one_wrong_bit_in_a_label_is_never_read(dataset):
    file = dataset / "labels.parquet"
    group = pq.ParquetFile(file).metadata.row_group(0)
    content = bytearray(file.read_bytes())
    columns = map(group.column, range(group.num_columns))
    sqb = next(column for column in columns if column.path_in_schema == "sqb")
    content[sqb.dictionary_page_offset + 500] ^= 1
    file.write_bytes(content)
    with pytest.raises(factory.FactoryError, match=r"labels.parquet: missing, damaged"):
        factory.Dataset(dataset).labels()


def test_lost_anchors_are_asked_for_before_any_rendering(dataset, photos, recipe, rated):
    run("fuse", dataset, "--anchor", rated)
    (dataset / "anchors.parquet").unlink()
    assert "run `fuse --anchor` again" in refusal("build", photos, dataset, "--recipe", recipe)
