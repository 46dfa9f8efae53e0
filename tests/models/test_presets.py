import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import presets
from models.catalogue import ARCHITECTURES
from models.training import run as training
from models.training.placement import Placement, batch_warning, cpus_kept
from tests.models.test_checkpoints import interrupt_after
from tests.support import options, refusal, run


def fast(name, images, gpus=0, **given):
    """Its settings, and the steps of the whole run."""
    settings = ARCHITECTURES[name].settings(ARCHITECTURES[name].fast.settings(images, gpus, given))
    one_pass = images // min(settings.batch_size, images)
    return settings, settings.epochs * (settings.epoch_steps or one_pass)


@given(
    st.sampled_from(["eonss", "twoscale", "resnet18"]),
    st.integers(2, 5_000_000),
    st.integers(0, 64),
)
def test_the_batch_grows_with_the_gpus_while_enough_steps_remain(name, images, gpus):
    (plain, plain_steps) = fast(name, images)
    (grown, steps) = fast(name, images, gpus)
    growth = grown.batch_size / plain.batch_size
    assert 1 <= growth <= max(gpus, 1)
    assert min(plain_steps, presets._FEWEST_STEPS - grown.epochs) <= steps <= plain_steps
    assert plain_steps <= plain.epochs * ARCHITECTURES[name].fast.most_steps
    assert grown.learning_rate == pytest.approx(plain.learning_rate * growth**0.5)


def test_a_large_dataset_uses_all_gpus_and_a_given_batch_sets_the_rate():
    plain, _ = fast("eonss", 2_000_000)
    assert fast("eonss", 2_000_000, 32)[0].batch_size == 32 * plain.batch_size
    given_batch, _ = fast("eonss", 2_000_000, 32, batch_size=4 * plain.batch_size)
    assert given_batch.learning_rate == pytest.approx(2 * plain.learning_rate)


def test_a_run_keeps_what_fast_meant_when_it_began(built, tmp_path, monkeypatch):
    arguments = "train", built, tmp_path, *options(epochs=2, epoch_steps=2, patches=1)
    monkeypatch.setattr(presets, "_FEWEST_STEPS", 1)
    with monkeypatch.context() as patch:
        patch.setattr(training.demand, "has_usable_gpu", lambda _: True)
        interrupt_after(patch, 3)
        run(*arguments, "--preset", "fast", "--workers", 2, status=130)
    begun = json.loads((tmp_path / "run.json").read_text())["settings"]
    assert begun["batch_size"] == 2 * presets.FOR_EONSS.batch_size
    assert (begun["high_pass"], begun["patches"]) == (True, 1)

    changed = replace(ARCHITECTURES["eonss"], fast=replace(presets.FOR_EONSS, own={}))
    monkeypatch.setitem(ARCHITECTURES.built_in, "eonss", changed)
    assert 'preset was "fast", now "paper"' in refusal(*arguments)
    assert "resuming after epoch 1" in run(*arguments, "--preset", "fast").stderr
    assert json.loads((tmp_path / "run.json").read_text())["settings"] == begun


def test_fast_is_mentioned_only_to_whoever_chose_no_preset(built, tmp_path):
    brief = options(epochs=1, epoch_steps=1, batch_size=2, validation_images=2, test_images=2)
    assert "--preset fast" in run("train", built, tmp_path / "a", *brief).stderr
    assert "--preset" not in run("train", built, tmp_path / "b", *brief, "--preset", "paper").stderr
    eonss = ARCHITECTURES["eonss"]
    assert presets.hint(eonss.settings({}), 2_000_000, eonss.least_for_paper) is None


@pytest.mark.parametrize(
    ("share", "workers", "readers", "cpus", "use_gpu", "kept"),
    [
        (1, 2, None, 2, False, 1),  # a laptop
        (2, 1, None, 2, False, 2),
        (2, 1, 1, 2, False, 1),
        (32, 8, None, 1024, False, 16),
        (12, 8, None, 96, True, 2),
        (12, 8, 0, 96, True, 12),
        (12, 8, 500, 96, True, 1),
    ],
)
def test_workers_leave_cpus_to_readers(share, workers, readers, cpus, use_gpu, kept):
    assert cpus_kept(share, workers, readers, cpus, use_gpu) == kept


def test_a_batch_that_is_too_small_for_its_workers_is_warned_of():
    warning = batch_warning(Placement(32, 1, True), 50, patches=1)
    assert "only 1 image to each of 32 workers" in warning
    assert "batch_size of 512" in warning
    assert batch_warning(Placement(32, 1, True), 512, patches=1) is None
    assert batch_warning(Placement(2, 1, False), 4, patches=32) is None
    assert batch_warning(Placement(1, 1, True), 2, patches=1) is None
