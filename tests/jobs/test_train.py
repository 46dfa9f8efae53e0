import json
import shutil
import signal

import pytest
from scipy.stats import spearmanr
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import factory
import models
from tests.gate import IN_VALIDATION
from tests.support import BRIEF_TRAINING, digests, finish, refusal, run, start, wait_for


def test_the_model_names_its_origin_and_gives_the_reported_figures(built, trained):
    model = models.load(trained)
    dataset = factory.Dataset(built)
    assert model.description.architecture == "eonss"
    assert model.description.settings["batch_size"] == 9
    assert model.description.data["revision"] == dataset.manifest.revision
    scores, labels = zip(
        *((model.score(x), row["sqb"]) for x, row in dataset.samples("test")), strict=True
    )
    assert min(scores) < max(scores)
    results = json.loads((trained / "results.json").read_text())
    assert results["test"]["srcc"] == pytest.approx(spearmanr(scores, labels).statistic, abs=1e-3)


def test_tensorboard_reads_the_curves_and_the_best_epoch_was_kept(trained):
    events = EventAccumulator(str(trained / "tensorboard")).Reload()
    validation = [point.value for point in events.Scalars("validation/srcc")]
    results = json.loads((trained / "results.json").read_text())
    assert len(validation) == 4
    assert results["best_epoch"] == validation.index(max(validation)) + 1
    assert results["validation"]["srcc"] == pytest.approx(max(validation), abs=1e-6)
    rates = [point.value for point in events.Scalars("train/learning_rate")]
    assert (rates[0], rates[-1]) == pytest.approx((1e-3, 1e-4))


@pytest.mark.slow
@pytest.mark.usefixtures("ray_cluster")
def test_ctrl_c_and_the_same_command_give_the_undisturbed_model(built, trained, tmp_path, gate_at):
    arguments = "train", built, tmp_path, "--workers", 2, *BRIEF_TRAINING
    gate = gate_at(IN_VALIDATION, passes=2)
    process = start(*arguments, *gate.option)
    wait_for(lambda: gate.holding(2), process)
    process.send_signal(signal.SIGINT)
    assert "run the same command again to resume" in finish(process, status=130)
    log = run(*arguments).stderr
    assert "resuming after epoch 1" in log
    assert "Validating epoch 2: 28 of 28 images" in log
    assert digests(tmp_path, "*.safetensors") == digests(trained, "*.safetensors")


def test_a_finished_run_stays_and_other_settings_are_refused(built, trained, tmp_path):
    copy = shutil.copytree(trained, tmp_path / "run")
    assert "already finished" in run("train", built, copy, *BRIEF_TRAINING).stderr
    line = refusal("train", built, copy, *BRIEF_TRAINING, "--loss", "mse")
    assert 'loss was "plcc", now "mse"' in line
    assert digests(copy) == digests(trained)


@pytest.mark.usefixtures("ray_cluster")
def test_impossible_requests_are_messages(built, tmp_path):
    many = "train", built, tmp_path, "--workers", 100
    assert "workers cannot fit" in refusal(*many, "--set", "batch_size=112")
    assert "cannot share a batch of 2" in refusal(*many, "--set", "batch_size=2", status=2)
    assert "choose from epochs" in refusal("train", built, tmp_path, "--set", "epoch=1", status=2)
    assert "choose from eonss" in refusal("train", built, tmp_path, "--model", "x", status=2)
    assert "not a training run" in refusal("train", built, built)
    assert not digests(tmp_path)


@pytest.mark.slow
@pytest.mark.usefixtures("ray_cluster")
def test_damaged_data_stops_two_workers_on_one_shard_with_its_name(dataset, tmp_path):
    for shard in (dataset / "shards").iterdir():
        shard.write_bytes(shard.read_bytes()[:100_000])
    arguments = "--workers", 2, "--fraction", 0.01, "--loss", "mse"
    log = run("train", dataset, tmp_path / "run", *arguments, status=1).stderr
    assert ".tar: the image at offset" in log.splitlines()[-1]
