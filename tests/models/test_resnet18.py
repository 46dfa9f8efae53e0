"""The architecture `resnet18`. test_shipped.py has its shipped weights."""

import numpy as np
import pyarrow as pa
import pytest
import torch

import iqa_factory as iqa
import models
from factory.faults import FAULTS
from factory.storage.pretrained import RESNET18
from models.data.chains import damage_done, severity_bounds
from models.data.splits import MEMBER, Split
from models.parts.losses import fault_loss
from tests.models.checks import assert_differentiable_alike, assert_exported_alike
from tests.support import needs_resnet, network, options, photograph, refusal, run
from tests.without_ray import run_trainer, train_with

BRIEF = options(epochs=1, epoch_steps=2, batch_size=4, crop=64, validation_images=4, test_images=2)
LABELS = pa.Table.from_pylist(
    [
        {"reference": reference, "distortions": chain, "levels": [1] * len(chain), "sqb": label}
        for reference, chain, label in [
            ("pristine", ["noise"], 70.0),
            ("pristine", ["blur", "jpeg"], 50.0),
            ("pristine", ["blur", "mine"], 50.0),
            ("soft", ["jpeg"], 40.0),
            ("soft", [], 80.0),
        ]
    ]
)


@pytest.fixture(scope="module")
def learnt(built, two_workers, tmp_path_factory):
    folder = tmp_path_factory.mktemp("resnet18")
    with pytest.MonkeyPatch.context() as patch:
        train_with(lambda job: two_workers(run_trainer, job)[0], patch)
        run("train", built, folder, "--model", "resnet18", *BRIEF)
    return folder


@needs_resnet
def test_it_starts_from_imagenet_and_then_needs_no_hub(learnt, tmp_path, monkeypatch):
    ours, imagenets = models.load(learnt).file.arrays(), RESNET18.load()
    assert 0 < np.abs(ours["module.body.conv1.weight"] - imagenets["conv1.weight"]).max() < 0.01
    assert np.array_equal(ours["module.body.bn1.running_var"], imagenets["bn1.running_var"])
    monkeypatch.setenv(RESNET18.variable, str(tmp_path / "absent"))
    assert_exported_alike(learnt, tmp_path / "model.onnx")
    assert_differentiable_alike(iqa.load(learnt))
    assert_differentiable_alike(iqa.load(learnt, max_side=100), within=0.5)


@needs_resnet
def test_fine_tuning_on_ratings_keeps_the_faults_unless_the_body_learns(learnt, rated, tmp_path):
    image = photograph()
    before = iqa.load(learnt).assess(image)
    assert list(before.faults) == list(FAULTS)
    run("train", rated, tmp_path / "head", "--init", learnt, *BRIEF)
    after = iqa.load(tmp_path / "head").assess(image)
    assert after.faults == before.faults
    assert after.score != before.score
    run("train", rated, tmp_path / "all", "--init", learnt, *BRIEF, *options(train_body="true"))
    line = refusal("score", rated.parent, "--model", tmp_path / "all", "--faults", status=2)
    assert "names no faults" in line


def test_what_the_labels_say_of_each_fault():
    least, most, overall = severity_bounds(LABELS)
    np.testing.assert_allclose(least.sum(1), [0.3, 0, 0, 0.5, 0])
    assert (least[0].argmax(), least[3].argmax()) == (1, 2)
    wanted = [[0, 3, 0, 0, 0], [5, 0, 5, 0, 0], [5, 0, 0, 0, 0], [2, 2, 6, 2, 2], [2] * 5]
    np.testing.assert_allclose(most, np.array(wanted) / 10)
    np.testing.assert_allclose(overall[:, 0], [0.3, 0.5, 0, 0.5, 0])


def test_a_photograph_may_be_pristine_in_one_dataset_and_scored_in_another():
    labels = LABELS.take([3, 4, 3]).append_column(MEMBER, [[0, 0, 1]])
    np.testing.assert_allclose(damage_done(labels), [0.5, 0, 0.6])


def test_a_flag_alone_is_not_taken_over_from_another_architecture(rated, tmp_path):
    arguments = "train", rated, tmp_path / "run", "--model", "resnet18", "--init", "photo-2"
    assert "no part of this photo fits" in run(*arguments, status=2).stderr


def test_a_map_of_a_large_image_is_made_of_tiles(monkeypatch):
    model = network("resnet18").eval().requires_grad_(False)
    image = photograph(0, 330, 200)
    whole = model.local_scores(image)
    assert whole.quality.shape == (3, 7)
    sizes = []
    model.module.body.conv1.register_forward_pre_hook(lambda _, x: sizes.append(x[0].shape[2:]))
    monkeypatch.setattr("models.networks.resnet18.TILE", 256)
    assert model.local_scores(image).quality.shape == (3, 7)
    assert sizes == [(200, 256), (200, 74)]


def test_the_loss_leads_the_severities_within_their_bounds():
    least, most, overall = (torch.tensor(each) for each in severity_bounds(LABELS))
    logits = torch.zeros_like(least, requires_grad=True)
    optimiser = torch.optim.Adam([logits], 0.2)
    for _ in range(200):
        optimiser.zero_grad()
        fault_loss(logits, least, most, overall).backward()
        optimiser.step()
    severities = logits.detach().sigmoid()
    assert (severities - severities.clamp(least, most)).abs().max() < 0.02
    assert (severities.norm(dim=1) > overall[:, 0] - 0.02).all()


def test_the_undamaged_images_get_their_share():
    weights = network("resnet18", undamaged_share=0.4).sampling_weights(Split(LABELS, None))
    assert (weights / weights.sum()).tolist() == pytest.approx([0.15] * 4 + [0.4])


def test_only_a_plain_module_is_differentiable():
    with pytest.raises(iqa.FactoryError, match="photo is not differentiable; resnet18"):
        iqa.load("photo-2").torch()
