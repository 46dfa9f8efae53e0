import json

import factory
import models
from factory.basics.version import VERSION
from factory.storage import Location
from models.training.checkpoint import Checkpoint
from tests.support import run, write_photographs


def test_all_that_is_stored_names_the_release(built, published, trained, tmp_path):
    run("score", write_photographs(tmp_path / "photos", [0]), "--out", tmp_path / "scores.csv")
    documents = [root / "dataset.json" for root in (built, *published.values())]
    documents += [trained / "run.json", trained / "results.json"]
    documents += [built / "state/recipe.json", tmp_path / "scores.csv.state/job.json"]
    assert {json.loads(file.read_text())["written_by"] for file in documents} == {VERSION}
    assert factory.Dataset(built).manifest.libraries["iqa-factory"] == VERSION
    assert models.load(trained).description.written_by == VERSION
    checkpoint = Checkpoint.read(Location.of(trained / "checkpoint.safetensors"))
    assert checkpoint.position.written_by == VERSION
    assert VERSION in run("--version").stdout
