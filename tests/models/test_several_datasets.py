"""`train A B RUN`."""

import json
import shutil

import pytest
from PIL import Image

import iqa_factory as iqa
from factory.dataset.manifest import SPLITS
from models.data.combined import CombinedData
from models.data.sources import open_training_data
from models.data.splits import MEMBER
from tests.support import options, refusal, run, write_photographs

CAMERA = "--recipe", "camera", "--sample", 4


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """`b` has three of the photographs of `a`: as they are, scaled and renamed, and as a JPEG."""
    folder = tmp_path_factory.mktemp("several")
    first = write_photographs(folder / "first", range(4), width=260, height=240)
    run("build", first, folder / "a", *CAMERA)
    second = write_photographs(folder / "second", [4, 5], width=260, height=240)
    of_split = {
        row["split"]: row["source"] for row in iqa.Dataset(folder / "a").labels().to_pylist()
    }
    shutil.copy(first / of_split["test"], second / "test.png")
    Image.open(first / of_split["validation"]).resize((208, 192)).save(second / "validation.png")
    Image.open(first / of_split["train"]).save(second / "train.jpg")
    (folder / "b.toml").write_text(
        'fusion.rule = "consensus"\nsplits = {train = 1, validation = 0, test = 0}\n'
        'targets = [80, 60, 40]\n[[chains]]\nsteps = [{distortion = "blur"}]'
    )
    run("build", second, folder / "b", "--recipe", folder / "b.toml", "--store", "recipes")
    run("publish", folder / "b", folder / "parquet", "--format", "parquet")
    return folder


@pytest.mark.parametrize("second", ["b", "parquet"])
def test_a_photograph_in_both_takes_its_split_from_the_first(folder, second):
    data = CombinedData([open_training_data(folder / name) for name in ("a", second)])
    sources = {r.id: r.source for r in data.members[1].manifest.references}
    found = {}
    for name in SPLITS:
        rows = data.split(name).labels.to_pylist()
        found |= {sources[row["reference"]]: name for row in rows if row[MEMBER] == 1}
        own = {row["reference"] for row in rows if row[MEMBER] == 0}
        assert own == set(data.members[0].manifest.splits[name])
    moved = {"test.png": "test", "validation.png": "validation", "train.jpg": "train"}
    assert found == {"photo 4.png": "train", "photo 5.png": "train"} | moved


@pytest.mark.usefixtures("on_two_workers")
@pytest.mark.parametrize("second", ["b", "parquet"])
def test_both_are_trained_on_and_each_gets_its_figures(folder, second, tmp_path):
    train = "train", folder / "a", folder / second, tmp_path, *options(epochs=2, batch_size=4)
    assert f"test of {folder / second}: SRCC" in run(*train).stdout
    results = json.loads((tmp_path / "results.json").read_text())
    assert [each["test"]["n"] for each in (results, *results["datasets"])] == [7, 4, 3]
    first = iqa.evaluate(folder / "a", method=tmp_path, no_p_test=True).records[0]
    assert results["datasets"][0]["test"]["srcc"] == pytest.approx(first["srcc"])
    assert "already finished" in run(*train).stderr
    assert "started with other settings" in refusal(*train[:2], *train[3:])


def test_labels_that_cannot_be_compared_are_refused_with_the_command_that_mends_it(
    folder, dataset, rated, tmp_path
):
    train = "train", folder / "a", dataset, tmp_path / "run", *options(epochs=1, epoch_steps=1)
    line = refusal(*train, status=2)
    assert line.endswith(f"run `iqa-factory fuse {dataset} --rule consensus`")
    run("fuse", dataset, "--rule", "consensus")
    run(*train)
    same = "train", folder / "b", folder / "parquet", tmp_path / "other"
    assert "is the same dataset as" in refusal(*same, status=2)
    assert "not a dataset" in refusal("train", dataset, rated.parent, tmp_path / "other")
