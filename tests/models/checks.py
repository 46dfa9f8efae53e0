"""What must hold for every model that is a plain torch module."""

import onnx
import pytest
import torch

import models
from models.graphs.runtime import session
from tests.support import photograph, run

IMAGES = photograph(0, 20, 9), photograph(1, 48, 48), photograph(2, 301, 230)


def assert_exported_alike(folder, file, *more):
    run("export", folder, file, *more)
    onnx.checker.check_model(file, full_check=True)
    exported = session(onnx.load(file))
    for image in IMAGES:
        (score,) = exported.run(None, {"image": image})
        assert score == pytest.approx(models.load(folder).score(image), abs=0.05)


def assert_differentiable_alike(model, within=0.05):
    module = torch.nn.Sequential(model.torch()).train()
    assert not any(weights.requires_grad for weights in module.parameters())
    for image in IMAGES:
        pair = torch.stack([torch.tensor(image), torch.tensor(image).flip(1)])
        batch = (pair.permute(0, 3, 1, 2) / 255).requires_grad_()
        scores = module(batch)
        assert scores.tolist() == pytest.approx(model.score(list(pair.numpy())), abs=within)
        (gradient,) = torch.autograd.grad(scores[0], batch)
        assert gradient[0].any()
        assert not gradient[1].any()
