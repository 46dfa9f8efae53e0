"""The weights in the package, on photographs that they were not trained on."""

import shutil

import numpy as np
import pytest

import models
from factory.distortions.catalogue import DISTORTIONS
from models.files.model_file import SHIPPED, read_model, shipped_file
from tests.support import photograph, run_json, write_photographs

WORSENING = {"blur": (1, 2, 4), "noise": (8, 20, 50), "jpeg": (30, 12, 4)}


@pytest.mark.parametrize("name", SHIPPED)
def test_a_file_is_small_and_says_what_it_learnt_from(name):
    data = read_model(name).description.data
    assert shipped_file(name).stat().st_size < 25e6
    assert "computed" in data["labels"]
    assert "location" not in data


@pytest.mark.parametrize("name", sorted(set(SHIPPED) - {"default", "large"}))
@pytest.mark.parametrize("distortion", WORSENING)
def test_more_damage_scores_less(name, distortion):
    model = models.load(name)
    amounts = WORSENING[distortion]
    for pristine in (photograph(number, 320, 256) for number in range(3)):
        damage = DISTORTIONS[distortion].prepare(pristine, amounts, seed=0)
        images = [pristine, *(damage(amount).pixels for amount in amounts)]
        scores = [model.score(image) for image in images]
        assert (np.diff(scores) < 0).all(), scores
        assert scores[0] > 75
        assert scores[-1] < (60 if name == "resnet18" else 55)


@pytest.mark.parametrize("shape", [(1, 1), (3, 700), (97, 97), (1025, 96)])
@pytest.mark.parametrize("value", [0, 255])
def test_blank_and_odd_images_stay_on_the_scale(shape, value):
    image = np.full((*shape, 3), value, np.uint8)
    assert 0 <= models.load().score(image) <= 100
    assert models.load("photo-2").score(image) < 25


def test_score_needs_no_model(tmp_path):
    (record,) = run_json("score", write_photographs(tmp_path, [0]))
    assert record["score"] == models.load("default").score(photograph())


def test_a_run_with_a_shipped_name_comes_first_but_another_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "default").mkdir()
    assert models.load("default").description.architecture == "resnet18"
    shutil.copy(shipped_file("eonss"), tmp_path / "default/model.safetensors")
    assert models.load("default").description.architecture == "eonss"
    assert models.load().description.architecture == "resnet18"
