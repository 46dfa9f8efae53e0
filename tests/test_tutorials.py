"""The two tutorials for a laptop. The third is among the cluster's tests."""

from pathlib import Path

import iqa_factory as iqa
from tests.tutorials import follow


def test_build_a_dataset_and_train_on_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    *_, built, _, labels, _, evaluated, scored = follow("build-and-train", monkeypatch)
    assert "64 images from 8 references" in built
    assert "train 5," in built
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
