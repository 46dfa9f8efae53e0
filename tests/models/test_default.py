"""What the default model says of pictures that it has not learnt from."""

import numpy as np
import pytest
import torch
from PIL import Image

import iqa_factory as iqa
import models
from factory import images
from factory.distortions.catalogue import DISTORTIONS
from release.shipping import MOST_CHANGE
from tests.support import photograph, public_data, refusal, run_json

X = photograph(0, 400, 400)


@pytest.fixture(scope="module")
def default():
    return models.load()


def distorted(name, amount, image=X):
    return DISTORTIONS[name].prepare(image, [amount], 0)(amount).pixels


def test_the_quantised_graph_stays_near_the_weights(default):
    exact = models.TrainedModel(default.file, None, "cpu:0")
    pictures = [X, X[:37], *(distorted(*d) for d in (("jpeg", 20), ("noise", 9), ("blur", 1.2)))]
    changes = [abs(default.score(each) - exact.score(each)) for each in pictures]
    assert 0 < max(changes) < MOST_CHANGE


def test_as_a_loss_it_leads_a_picture_to_a_higher_score(default):
    noisy = distorted("noise", 12, photograph())
    batch = torch.tensor(noisy).permute(2, 0, 1)[None].div(255).requires_grad_()
    score = iqa.load().torch()(batch)
    assert score.item() == pytest.approx(default.score(noisy), abs=MOST_CHANGE)
    score.backward()
    stepped = (batch + batch.grad.sign() / 255).clamp(0, 1)[0].permute(1, 2, 0)
    assert default.score(stepped.mul(255).round().byte().numpy()) > score.item() + 5


@pytest.mark.parametrize(
    ("fault", "name", "amount"),
    [
        ("blur", "defocus", 7),
        ("blur", "shake", 30),
        ("noise", "sensor_noise", 25),
        ("compression", "jpeg", 6),
        ("exposure", "underexpose", 5),
        ("colour", "saturate", 4),
    ],
)
def test_plain_damage_is_marked_down_and_named(default, fault, name, amount):
    score, faults = default.assess(distorted(name, amount))
    assert score < default.score(X) - (10 if fault == "colour" else 25)  # its weakest
    assert max(faults, key=faults.get) == fault


@pytest.mark.parametrize("colour", [(0, 0, 0), (255, 255, 255), (128, 128, 128), (40, 120, 220)])
def test_a_blank_picture_gets_a_note_since_its_score_may_be_high(colour, tmp_path):
    blank = np.full((300, 400, 3), colour, np.uint8)
    Image.fromarray(blank).save(tmp_path / "blank.png")
    assert run_json("score", tmp_path)[0]["note"].startswith("blank")


def test_a_large_photograph_is_judged_at_its_viewing_size_by_the_default_alone(default, tmp_path):
    file = tmp_path / "a.png"
    Image.fromarray(X).resize((1536, 1536), Image.Resampling.LANCZOS).save(file)

    def score(*arguments):
        return run_json("score", file, *arguments)[0]["score"]

    assert score() == score("--max-side", 768) > score("--max-side", 0) + 5
    assert score("--model", "twoscale") == score("--model", "twoscale", "--max-side", 0)
    assert score("--model", "twoscale", "--max-side", 400) > score("--model", "twoscale") + 20


def test_a_map_shows_which_half_is_blurred(default):
    half = np.hstack([X, distorted("defocus", 7)]).repeat(2, 0).repeat(2, 1)
    quality, _, side, stride, _ = default.quality_map(half)
    assert quality[:, :4].mean() > quality[:, -4:].mean() + 25
    assert side + stride * (quality.shape[1] - 1) == pytest.approx(1600)


def test_faults_are_printed_and_other_models_have_none(photos):
    (record,) = run_json("score", photos / "photo 0.png", "--faults")
    assert list(record["faults"]) == ["blur", "noise", "compression", "exposure", "colour"]
    assert "names no faults" in refusal("score", photos, "--faults", "--model", "eonss", status=2)


def test_a_shaken_photograph_is_far_below_a_sharp_one():
    files = (public_data(f"biq2021/images/{name}.jpg") for name in ("ss02 (2000)", "ss03 (3964)"))
    shaken, sharp = (record["score"] for record in run_json("score", *files))
    assert shaken < sharp - 25


@pytest.mark.parametrize("folder", ["blind-dialog", "blind-large-print"])
def test_flawless_screens_score_high_and_above_their_jpegs(default, folder):
    pictures = list(map(images.load, public_data(f"everyday/{folder}").iterdir()))
    assert len(pictures) == 4
    for picture in pictures:
        score, faults = default.assess(picture)
        assert score >= 60
        assert faults["blur"] < 30
        assert score > default.score(distorted("jpeg", 8, picture))


def test_broken_downloads_get_a_note():
    folder = public_data("everyday/blind-half-grey")
    notes = [record["note"] for record in run_json("score", folder)]
    assert [note.partition(":")[0] for note in notes] == ["cut off"] * 4
