"""A run's length and cache are bounded where they should be, and it says what they are."""

import json
import re
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.catalogue import ARCHITECTURES
from models.data.chains import damage_done
from models.data.splits import Split
from models.training import steps
from models.training.forecast import Forecast
from tests.models.test_checkpoints import interrupt_after
from tests.support import network, options, run

BRIEF = options(epochs=1, batch_size=4, validation_images=2, test_images=2)


def split_of(references, each, groups=()):
    """Each reference has its own row, labelled 60, and its copies have lost a tenth of that."""
    names = np.repeat(np.arange(references), each).astype(str)
    chains = pa.array(([[]] + [["blur"]] * (each - 1)) * references, pa.list_(pa.string()))
    quality = ([60.0] + [54.0] * (each - 1)) * references
    labels = pa.table({"reference": names, "distortions": chains, "sqb": quality})
    return Split(labels, None, dict(groups))


def steps_said(log):
    return int(re.search(r"the run has (\d+) step", log)[1])


@given(st.integers(1, 300), st.integers(1, 40), st.integers(2, 2000))
def test_a_sample_fills_its_bound_and_keeps_several_images_of_a_reference(references, each, most):
    sample = split_of(references, each).sample_by_reference(most, seed=0)
    assert len(sample) == min(most, references * each)
    assert set(damage_done(sample.labels).round(6)) <= {0, 0.1}
    assert len(sample.labels["reference"].unique()) <= most / min(each, 8) + 1


@pytest.mark.parametrize("seed", range(6))
def test_a_sample_is_full_however_unequal_the_folders(seed):
    folders = {str(number): f"folder {min(number // 5, 4)}" for number in range(300)}
    assert len(split_of(300, 20, folders).sample_by_reference(1000, seed)) == 1000


@pytest.mark.parametrize("name", list(ARCHITECTURES))
def test_ten_times_the_images_change_nothing_in_a_large_fast_run(name):
    fast = ARCHITECTURES[name].fast
    large, larger = (fast.settings(images, 0, {}) for images in (400_000, 4_000_000))
    assert large == larger
    settings = ARCHITECTURES[name].settings(large)
    assert settings.epoch_steps == fast.most_steps
    assert max(settings.validation_images, settings.test_images) <= 10_000


@pytest.mark.parametrize("name", ["photo", "large", "dipiq", "diliq", "vrap", "vrop"])
def test_fast_bounds_the_images_of_every_architecture_that_has_a_cache(name):
    assert ARCHITECTURES[name].fast.fixed["training_images"] <= 20_000


def test_only_the_sampled_images_are_cached_and_another_sample_has_its_own_cache(built, tmp_path):
    for total, count in ((8, 8), (8 + 12, 12)):
        own = options(words=8, epoch_steps=1, training_images=count)
        arguments = "--model", "dipiq", "--preset", "fast", "--cache", tmp_path / "cache"
        run("train", built, tmp_path / str(count), *arguments, *BRIEF, *own)
        cached = sum(file.stat().st_size for file in tmp_path.glob("cache/features-*/*.bin"))
        for_checks = 4 * (1 if count == 8 else 2)  # each sample has its own codebook
        assert cached == (total + for_checks) * 2 * 8 * np.float16().itemsize


class TestVrap:
    def test_an_epoch_draws_as_many_patches_as_pass(self):
        def judged(*scores):
            return np.array([(0, 0, score) for score in (*scores, 0.5)])

        rows = [judged(*[0.5] * 90, *[0.9] * 50), judged(*[0.1] * 6), judged(0.1, 0.2)]
        labels = pa.table({"sqb": [50.0, 10, 90]})
        data = Split(labels, None, cached={"vsi": SimpleNamespace(rows=lambda: rows)})
        model = network("vrap", batch_size=2)
        model.vsi_mapping.copy_(model.vsi_mapping.new_tensor([0, 1, 0, 100, 0]))
        assert model.sampling_weights(data).tolist() == [90, 6, 1]
        assert steps.epoch_steps(model, data) == 97 // (2 * 8)

    def test_the_biases_do_not_decay(self):
        model = network("vrap")
        before = {name: value.clone() for name, value in model.named_parameters()}
        for weights in model.parameters():
            weights.grad = 0 * weights.detach()
        steps.make_optimiser(model).step()
        for name, value in model.named_parameters():
            assert value.equal(before[name]) == name.endswith("bias")

    def test_a_backbone_has_a_schedule_of_its_own(self):
        own = ARCHITECTURES["vrop"].settings({"backbone": "resnet50"})
        assert (own.epochs, own.learning_rate, own.step_epochs) == (10, 1e-3, 4)
        assert ARCHITECTURES["vrop"].settings({"backbone": "resnet50", "epochs": 3}).epochs == 3


@pytest.mark.parametrize(
    ("name", "own", "former"),
    [
        ("vrap", {"tolerance": "null"}, {"every_patch": "false", "decay_biases": "true"}),
        ("dipiq", {"words": 8, "epoch_steps": 3}, {"training_images": "null"}),
    ],
)
def test_a_run_from_before_these_settings_keeps_its_ways(
    name, own, former, built, tmp_path, monkeypatch
):
    arguments = "train", built, tmp_path, "--model", name, "--fraction", 0.25, *BRIEF
    arguments += (*options(checkpoint_minutes=0, **own),)
    with monkeypatch.context() as patch:
        interrupt_after(patch, 1)
        begun = run(*arguments, *options(**former), status=130).stderr
    record = json.loads((tmp_path / "run.json").read_text())
    new = {"every_patch", "decay_biases", "training_images"}
    earlier = {key: value for key, value in record["settings"].items() if key not in new}
    (tmp_path / "run.json").write_text(json.dumps(record | {"settings": earlier}))

    resumed = run(*arguments).stderr
    assert "resuming in epoch 1, after step 1" in resumed
    assert steps_said(resumed) == steps_said(begun)
    assert json.loads((tmp_path / "run.json").read_text()) == record
    assert "has already finished" in run(*arguments).stderr


def test_further_splits_keep_the_defaults_that_the_first_began_with(rated, tmp_path):
    own = options(tolerance="null", epoch_steps=1)
    arguments = "train", rated, tmp_path / "run", "--model", "vrap", *BRIEF, *own
    run(*arguments, "--splits", 1, *options(every_patch="false", decay_biases="true"))
    run(*arguments, "--splits", 2)
    first, second = (json.loads((tmp_path / f"run/split-{n}/run.json").read_text()) for n in (1, 2))
    assert second["settings"] == first["settings"]


def test_the_steps_of_all_phases_are_said_at_the_start(built, tmp_path):
    own = options(pretraining_epochs=2, epoch_steps=2)
    log = run("train", built, tmp_path, "--model", "meon", *BRIEF, *own).stderr
    assert "the run has 6 steps, in 3 epochs" in log.partition("epoch 1 (")[0]


@pytest.mark.parametrize(
    ("total", "expected"),
    [
        (101, []),
        (1_301, ["the other 1,200 steps will take about 4 min, plus validation"]),
        (2_160_101, ["warning: the other 2,160,000 steps will take about 5 days, plus validation"]),
    ],
)
def test_the_time_is_forecast_once_without_the_slow_start(total, expected):
    notes = []
    forecast = Forecast(SimpleNamespace(note=notes.append), clock=lambda: now)
    for now in range(500, 600, 10):
        forecast.update(min(1 + 5 * (now - 500), total), total)
    assert [note.partition(";")[0] for note in notes] == expected
    assert all(("--preset fast" in note) == note.startswith("warning") for note in notes)
