"""The tutorials for a laptop. The other one is among the cluster's tests."""

from pathlib import Path

import iqa_factory as iqa
from tests.support import needs_resnet
from tests.tutorials import follow


def test_build_a_dataset_and_train_on_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    *_, built, _, labels, _, evaluated, scored = follow("build-and-train", monkeypatch)
    assert "56 images from 7 references" in built
    assert "train 4," in built
    assert Path("dataset/report.html").exists()
    assert [line.split()[0] for line in labels.splitlines()[::5]] == ["0.0", "100.0"]
    assert all(word in evaluated for word in ("srcc", "run/", "default"))
    assert float(scored.split()[0]) == round(iqa.score("photos/coffee.png", model="run"), 2)


def test_clean_up_a_collection(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    *_, ranked, _, kept = follow("clean-a-collection", monkeypatch)
    assert Path("scores.html").exists()
    assert len(ranked.splitlines()) == 16
    names = "astronaut", "chelsea", "coffee", "rocket"
    assert kept.split() == [f"{name}-good.{kind}" for name in names for kind in ("jpg", "txt")]


@needs_resnet
def test_bring_your_own(plugin_folder, monkeypatch):
    monkeypatch.chdir(plugin_folder)
    *_, built, _, _, evaluated, _, scored = follow("bring-your-own", monkeypatch)
    assert "14 images from 7 references" in built
    assert len(Path("mine.py").read_text().splitlines()) < 40
    assert "edge_error" in evaluated
    assert iqa.Dataset("dataset").manifest.plugins.metrics == {"edge_error": "lower"}
    scores = iqa.score("upscaled", model="run").values()
    assert [float(line.split()[0]) for line in scored.splitlines()] == [round(s, 2) for s in scores]
