"""A run that stops after any step ends in the model of one that did not."""

import pytest
import torch

import models
from models.training import steps
from tests.support import digests, network, options, run
from tests.without_ray import Listener, process_group

BRIEF = options(epochs=2, epoch_steps=5, batch_size=4, validation_images=4, test_images=2)
BRIEF += options(epoch_validation_images=3)
OWN = {
    "twoscale": options(side=112, widths=[4, 4, 4]),  # Muon, and batch normalisation
    "wadiqam-nr": options(patches=1),  # dropout
    "meon": options(pretraining_epochs=1),  # two phases
}


def interrupt_after(patch, step):
    def stepped(self, steps_done):
        if steps_done == step:
            raise KeyboardInterrupt

    patch.setattr(Listener, "stepped", stepped)


@pytest.mark.parametrize("name", OWN)
def test_a_run_resumes_within_an_epoch(name, built, tmp_path, monkeypatch):
    calm, disturbed = (("train", built, tmp_path / n, "--model", name) for n in "ab")
    run(*calm, *BRIEF, *OWN[name])
    log = ""
    for step in (2, 5, 8):
        with monkeypatch.context() as patch:
            interrupt_after(patch, step)
            log += run(
                *disturbed, *BRIEF, *OWN[name], *options(checkpoint_minutes=0), status=130
            ).stderr
    log += run(*disturbed, *BRIEF, *OWN[name]).stderr
    for place in ("1, after step 2", "1, after step 5", "2, after step 3"):
        assert f"resuming in epoch {place}" in log
    assert digests(tmp_path / "b", "*.*") == digests(tmp_path / "a", "*.*")


def test_a_checkpoint_waits_for_its_time_unless_a_node_is_to_be_taken(built, tmp_path, monkeypatch):
    arguments = "train", built, tmp_path, *BRIEF
    interrupt_after(monkeypatch, 3)
    run(*arguments, status=130)
    monkeypatch.setattr(Listener, "is_preempted", lambda self: True)
    assert "resuming after epoch 0" in run(*arguments, status=130).stderr
    assert "resuming in epoch 1, after step 1" in run(*arguments, status=130).stderr


def test_the_model_is_there_before_the_final_figures(built, tmp_path, monkeypatch):
    def interrupt(self, title, done, total):
        if title == "Validating on the rest":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Listener, "predicted", interrupt)
        run("train", built, tmp_path, *BRIEF, status=130)
    assert models.load(tmp_path).description.mapping
    early = digests(tmp_path, "model.*")
    assert "on 4 images" in run("train", built, tmp_path, *BRIEF).stdout
    assert digests(tmp_path, "model.*") == early


@pytest.mark.slow
def test_three_workers_round_alike_in_their_first_step_and_in_later_ones(tmp_path):
    """A resumed run's first step is a later one of the undisturbed run."""

    def gradients():
        model = network("eonss")
        found = []
        shared = steps.wrap_in_ddp(model)
        torch.manual_seed(torch.distributed.get_rank())
        patches = torch.randint(256, (1, 235, 235, 3), dtype=torch.uint8)
        for _ in range(3):
            model.zero_grad()
            shared(patches).sum().backward()
            found.append(torch.cat([weights.grad.flatten() for weights in model.parameters()]))
        return found[0].equal(found[2])

    with process_group(3, tmp_path) as call_each:
        assert call_each(gradients) == [True] * 3
