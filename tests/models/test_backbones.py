"""These need timm, and so run in the environment that has torchvision."""

import pytest
import safetensors.torch
import torch

import models
from factory.metrics.resnet import Resnet18
from factory.storage.pretrained import RESNET18
from models.training import steps
from tests.support import needs_resnet, network, options, photograph, refusal, run, size

timm = pytest.importorskip("timm")

NAMES = "mobilenetv3_small_050", "tinynet_e"
BRIEF = options(epochs=1, epoch_steps=1, batch_size=2, validation_images=3, test_images=2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Random weights in timm's two file formats stand in for the hub's."""
    folder = tmp_path_factory.mktemp("weights")
    first, second = (timm.create_model(name).state_dict() for name in NAMES)
    safetensors.torch.save_file(first, folder / f"{NAMES[0]}.safetensors")
    torch.save(second, folder / f"{NAMES[1]}.pth")
    return folder


def df_cnn(names, folder):
    own = options(backbones=",".join(names), weights=folder, side=96, refining_epochs=1)
    return "--model", "df-cnn", *BRIEF, *own


def test_the_default_backbones_exist_and_vgg_has_its_published_body():
    settings = network("df-cnn", backbones=NAMES[0]).settings_class()
    assert set(settings.backbones) <= set(timm.list_models())
    vgg = network("df-cnn", backbones="vgg16").branches[0].body
    assert size(vgg) == 14_714_688
    assert vgg(torch.from_numpy(photograph(0, 96, 96)[None])).shape == (1, vgg.width)


def test_each_branch_trains_alone_in_two_phases():
    model = network("df-cnn", backbones=list(NAMES))
    phases = model.phases()
    assert [(p.epochs, p.learning_rate) for p in phases] == [(40, 1e-4), (20, 5e-5)] * 2
    model.start_phase(phases[2])
    trained = {name.split(".")[1] for name, p in model.named_parameters() if p.requires_grad}
    assert trained == {"1"}


def test_df_cnn_starts_from_the_folder_and_fuses_its_branches(rated, folder, tmp_path):
    log = run("train", rated, tmp_path / "run", *df_cnn(NAMES, folder)).stderr
    assert [log.count(f"({name})") for name in NAMES] == [2, 2]
    model = models.load(tmp_path / "run").network
    image = photograph()
    start = torch.load(folder / f"{NAMES[1]}.pth")["conv_stem.weight"]
    assert (model.branches[1].body.body.conv_stem.weight - start).abs().max() < 1e-3
    with torch.no_grad():
        each = [branch.score([torch.from_numpy(image)]) for branch in model.branches]
        assert model.predict(image) == pytest.approx(sum(each) / 2)


def test_the_belief_head_fits_on_a_backbone(rated, folder, tmp_path):
    own = options(backbone=NAMES[0], weights=folder, patches=1)
    run("train", rated, tmp_path / "run", "--model", "vrop", *BRIEF, *own)
    model = models.load(tmp_path / "run")
    assert abs(model.score(photograph(0, 340, 250)) - model.score(photograph(1, 340, 250))) > 0


def test_missing_weights_are_named_and_the_run_can_be_corrected(rated, folder, tmp_path):
    train = "train", rated, tmp_path / "run"
    assert "cannot fetch" in refusal(*train, *df_cnn(NAMES[:1], "null"))
    assert f"holds neither {NAMES[0]}" in refusal(*train, *df_cnn(NAMES[:1], tmp_path))
    (tmp_path / f"{NAMES[0]}.pth").symlink_to(folder / f"{NAMES[1]}.pth")
    assert "have no fitting" in refusal(*train, *df_cnn(NAMES[:1], tmp_path))
    assert "unknown backbone" in refusal(*train, *df_cnn(["hf-hub:a/b"], folder), status=2)
    run(*train, *df_cnn(NAMES[:1], folder))


@pytest.mark.parametrize(("name", "key"), [("df-cnn", "backbones"), ("vrap", "backbone")])
def test_unused_classifier_layers_do_not_stop_several_workers(name, key, tmp_path, monkeypatch):
    torch.distributed.init_process_group("gloo", f"file://{tmp_path}/group", rank=0, world_size=1)
    monkeypatch.setattr(steps.collective, "world_size", lambda: 2)
    model = network(name, **{key: NAMES[0]})
    try:
        shared = steps.wrap_in_ddp(model)
        for _ in range(2):
            shared(torch.from_numpy(photograph(0, 96, 96)[None])).sum().backward()
    finally:
        torch.distributed.destroy_process_group()
    assert {parameter.grad is None for parameter in model.parameters()} == {True, False}


@pytest.mark.parametrize("name", ["test_resnet", "test_vit.r160_in1k"])
def test_any_of_timms_networks_trains_from_its_weights_and_scores(name, rated, tmp_path):
    start = timm.create_model(name).state_dict()
    safetensors.torch.save_file(start, tmp_path / f"{name}.safetensors")
    train = "train", rated, tmp_path / "run", "--model", f"timm:{name}", *BRIEF
    assert "cannot fetch" in refusal(*train)
    run(*train, *options(weights=tmp_path))
    model = models.load(tmp_path / "run")
    assert model.description.settings["crop"] == 160
    key, learnt = next(model.network.module.body.named_parameters())
    assert 0 < (learnt - start[key]).abs().max() < 1e-3
    assert model.score(photograph(0)) != model.score(photograph(1))
    run("export", tmp_path / "run", tmp_path / "model.onnx")
    assert "unknown backbone" in refusal(*train, "--model", "timm:hf-hub:a/b", status=2)


@needs_resnet
def test_our_resnet18_gives_timms_features():
    theirs = timm.create_model("resnet18", features_only=True).eval()
    weights = {name: torch.tensor(value) for name, value in RESNET18.load().items()}
    theirs.load_state_dict({name: weights[name] for name in theirs.state_dict()})
    ours = Resnet18().eval()
    ours.load_pretrained()
    images = torch.from_numpy(photograph()).permute(2, 0, 1)[None] / 255
    facts = timm.get_pretrained_cfg("resnet18.a1_in1k")
    mean, spread = (torch.tensor(each).view(3, 1, 1) for each in (facts.mean, facts.std))
    torch.testing.assert_close(
        list(ours.features(images)), theirs((images - mean) / spread), atol=1e-3, rtol=1e-3
    )
