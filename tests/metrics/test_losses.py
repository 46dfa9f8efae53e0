"""`iqa.Metric`."""

import numpy as np
import pytest
import torch

import iqa_factory as iqa
from factory.distortions.catalogue import DISTORTIONS
from factory.metrics.catalogue import METRICS
from tests.support import USABLE_METRICS, photograph

NAMES = [name for name in USABLE_METRICS if METRICS[name].perfect is not None]
each_metric = pytest.mark.parametrize("name", NAMES)

REFERENCES = [photograph(number, 181, 176) for number in range(3)]
DAMAGE = ("jpeg", 85), ("noise", 12), ("blur", 2)
IMAGES = [
    DISTORTIONS[name].prepare(reference, [amount], 0)(amount).pixels
    for reference, (name, amount) in zip(REFERENCES, DAMAGE, strict=True)
]


def batch(images):
    return torch.tensor(np.stack(images)).permute(0, 3, 1, 2) / 255


def smallest(name, dtype=torch.float32):
    """A reference and a noisy copy, as small as the metric allows."""
    side = max(METRICS[name].least_side, 24)
    reference = batch(REFERENCES[:1])[..., :side, :side].to(dtype) * 0.8 + 0.1
    noise = torch.randn(reference.shape, generator=torch.Generator().manual_seed(0), dtype=dtype)
    return reference + 0.04 * noise, reference


@each_metric
def test_a_batch_of_pairs_gets_the_scores_of_compare_also_under_autocast(name):
    expected = [each[name] for each in iqa.compare(REFERENCES, IMAGES, metric=name)]
    with torch.autocast("cpu", torch.bfloat16):
        scores = iqa.Metric(name)(batch(IMAGES), batch(REFERENCES))
    assert scores.dtype == torch.float32
    assert scores.tolist() == pytest.approx(expected, rel=1e-3)


@each_metric
def test_gradients_are_finite_on_identical_flat_and_black_images(name):
    _, picture = smallest(name)
    kinds = picture, torch.full_like(picture, 0.5), torch.zeros_like(picture)
    images = torch.cat([*kinds, kinds[1], kinds[2], picture]).requires_grad_()
    references = torch.cat([*kinds, kinds[2], picture, kinds[2]])
    metric = iqa.Metric(name)
    metric.loss(images, references).backward()
    assert images.grad.isfinite().all()
    assert metric.loss(images[:3], references[:3]).item() == pytest.approx(0, abs=1e-4)
    assert metric.loss(images[4:], references[4:]) > 0


@each_metric
def test_the_gradient_is_that_of_the_score(name):
    image, reference = smallest(name, torch.float64)
    metric = iqa.Metric(name)
    torch.manual_seed(0)
    options = {"fast_mode": True, "eps": 1e-7, "atol": 1e-7, "rtol": 1e-3}
    assert torch.autograd.gradcheck(
        lambda x: metric.loss(x, reference), image.requires_grad_(), **options
    )


@each_metric
def test_a_short_optimisation_removes_noise(name):
    """The noise is grey, in specks of 2×2, since several metrics are blind to anything finer.

    MDSI gets noise in colour. On grey specks it evens the damage out, and the pixels get worse.
    `resnet_dc` does not ask what lies where, so only its own value must fall.
    """
    in_colour, reference = smallest(name)
    side = reference.shape[-1]
    specks = torch.randn((1, 1, side, side), generator=torch.Generator().manual_seed(0))
    image = (
        reference + 0.06 * specks.repeat_interleave(2, 2).repeat_interleave(2, 3)[..., :side, :side]
    )
    image = in_colour if name == "mdsi" else image
    metric = iqa.Metric(name)
    error = metric.loss if name == "resnet_dc" else torch.nn.functional.mse_loss
    before = error(image, reference)
    optimiser = torch.optim.Adam([image.requires_grad_()], lr=0.004)
    for _ in range(16):
        optimiser.zero_grad()
        metric.loss(image, reference).backward()
        optimiser.step()
    assert error(image, reference) < 0.9 * before


@each_metric
def test_grey_images_and_one_reference_for_all(name):
    image, reference = (each[:, :1] for each in smallest(name))
    metric = iqa.Metric(name)
    expected = metric(image.expand(1, 3, -1, -1), reference.expand(1, 3, -1, -1)).item()
    scores = metric(torch.cat([image, image]), reference)
    assert scores.tolist() == pytest.approx([expected] * 2, rel=1e-3)


@each_metric
def test_every_fresh_network_gets_a_gradient_and_the_loss_keeps_its_value(name):
    _, reference = smallest(name)
    outputs = [torch.full_like(reference, level) for level in (-1, 0.5, 2)] + [1 - reference]
    for seed in range(4):
        torch.manual_seed(seed)
        layers = torch.nn.Conv2d(3, 8, 3, padding=1), torch.nn.ReLU(), torch.nn.Conv2d(8, 3, 1)
        outputs.append(torch.nn.Sequential(*layers)(reference).detach())
    images = torch.cat(outputs).requires_grad_()
    metric = iqa.Metric(name)
    loss = metric.loss(images, reference)
    loss.backward()
    assert (images.grad.flatten(1).abs().amax(1) > 0).all()
    distance = (METRICS[name].perfect - metric(images, reference)).abs().mean()
    assert loss.item() == pytest.approx(distance.item())


def test_where_the_score_is_zero_the_gradient_is_that_of_the_squared_error():
    near, reference = smallest("ms_ssim")
    images = torch.cat([1 - reference, near]).requires_grad_()
    metric = iqa.Metric("ms_ssim")
    assert metric(images, reference)[0] == 0
    (found,) = torch.autograd.grad(3 * metric.loss(images, reference), images)
    parts = torch.nn.functional.mse_loss(images[:1], reference) - metric(images[1:], reference)
    torch.testing.assert_close(found, torch.autograd.grad(1.5 * parts, images)[0])


def test_the_loss_keeps_none_of_the_callers_tensors():
    image, reference = smallest("ssim")
    with torch.inference_mode():
        taught = reference.clone()
    loss = iqa.Metric("ssim").loss(image.requires_grad_(), taught)
    image.detach().clamp_(0, 1)
    loss.backward()
    assert image.grad.any()


@each_metric
def test_a_compiled_loss_is_the_same(name):
    image, reference = smallest(name)
    metric = iqa.Metric(name)

    def step(x):
        return metric.loss(0.9 * x, reference) + metric(x, reference).sum()

    results = []
    for function in (step, torch.compile(step, backend="aot_eager")):
        loss = function(image.requires_grad_())
        results.append((loss, *torch.autograd.grad(loss, image)))
    torch.compiler.reset()
    torch.testing.assert_close(*results)


@each_metric
@pytest.mark.parametrize("side", [0, 1])
def test_a_nan_spoils_the_score_of_its_own_pair(name, side):
    pair = [torch.cat([each, each]) for each in smallest(name)]
    pair[side][0, :, :9] = torch.nan
    assert iqa.Metric(name)(*pair).isnan().tolist() == [True, False]


@pytest.mark.filterwarnings("error")
def test_swapped_arguments_and_outputs_on_0_to_255_are_warned_of():
    image, reference = smallest("gmsd")
    loss = iqa.Metric("gmsd").loss
    with pytest.warns(UserWarning, match="takes the images first"):
        loss(reference, image.requires_grad_())
    with pytest.warns(UserWarning, match="if they are on 0 to 255"):
        loss(255 * image, reference)
    loss(3 * image - 1, reference)


X = torch.zeros(2, 3, 20, 20)


@pytest.mark.parametrize(
    ("name", "images", "references", "message"),
    [
        ("vsi", X, X, "no metric with gradients; choose from iw_ssim"),
        ("ms_ssim", X, X, "too small: 20x20, and ms_ssim needs 176"),
        ("psnr", X.byte(), X, "images: give a tensor of floats"),
        ("psnr", X, X.permute(0, 2, 3, 1), r"references: expected the shape \(N, 3, H, W\)"),
        ("psnr", X, X[..., 1:], "differ in shape"),
        ("psnr", X, X + 255, "must lie on 0 to 1"),
    ],
)
def test_a_mistake_is_named(name, images, references, message):
    with pytest.raises(iqa.FactoryError, match=message):
        iqa.Metric(name)(images, references)
