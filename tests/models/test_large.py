"""`large`. Whatever needs SigLIP's weights is skipped unless `make pretrained` has fetched them."""

import numpy as np
import pytest
import torch

import models
from factory.distortions.catalogue import DISTORTIONS
from factory.storage.pretrained import SIGLIP
from models import trained
from models.earlier.siglip import Siglip
from models.earlier.siglip_definition import patches
from tests.containers import scored
from tests.support import needs_siglip, options, photograph, run, run_json


def distorted(image, name, amount):
    return DISTORTIONS[name].prepare(image, [amount], 0)(amount).pixels


@needs_siglip
def test_the_embedding_is_that_of_transformers():
    """The values are those of `SiglipModel` in transformers 5.27.1."""
    tower = Siglip(SIGLIP.load())
    embedding = tower(torch.tensor(patches(photograph(0, 400, 300)))[None])[0, :, 1]
    expected = [-0.275641, 0.505298, -0.353022, 0.002360, 0.171206, -0.113011]
    assert embedding[:6].tolist() == pytest.approx(expected, abs=1e-4)
    assert embedding.norm().item() == pytest.approx(15.3872, abs=1e-3)


@needs_siglip
def test_integers_on_a_cpu_stay_within_one_of_a_gpus_batch_of_floats():
    on_cpu, on_gpu = (
        trained.TrainedModel(trained.find("large"), None, d) for d in ("cpu", "cpu:0")
    )
    pictures = [photograph(number, 320, 256 - 32 * (number % 2)) for number in range(3)]
    pictures += [distorted(picture, "defocus", 5) for picture in pictures]
    prepared = list(map(on_gpu.prepare, pictures))
    on_gpu.assess_batch(prepared[:1], with_faults=False)
    (tower,) = on_gpu.network._towers.values()
    calls = []
    tower.register_forward_hook(lambda *_: calls.append(1))
    batch = on_gpu.assess_batch(prepared, with_faults=True)
    assert len(calls) == 1
    default = models.load("photo-2")
    for picture, (score, faults) in zip(pictures, batch, strict=True):
        assert on_cpu.score(picture) == pytest.approx(score, abs=1)
        assert faults == pytest.approx(default.assess(picture).faults, abs=0.05)
    assert all(sharp.score > soft.score + 25 for sharp, soft in zip(batch, batch[3:], strict=False))


@needs_siglip
@pytest.mark.slow
def test_it_learns_from_a_dataset_and_from_opinions(photos, rated, tmp_path):
    run("build", photos, tmp_path / "set", "--recipe", "camera", "--sample", 4)
    run("train", tmp_path / "set", tmp_path / "run", "--model", "large", *options(epochs=2))
    arrays, default = (trained.find(each).arrays() for each in (tmp_path / "run", "photo-2"))
    assert all(np.array_equal(arrays[name], value) for name, value in default.items())
    assert arrays["siglip.scale"] > 0
    sharp = photograph(7)
    model = models.load(tmp_path / "run")
    assert model.score(sharp) > model.score(distorted(sharp, "defocus", 5))

    rated.write_text(rated.read_text().replace("dmos", "mos"))  # these people like damage
    run(
        "train",
        rated,
        tmp_path / "tuned",
        "--init",
        "large",
        *options(epochs=8, learning_rate=0.02),
    )
    tuned = models.load(tmp_path / "tuned")
    assert tuned.description.architecture == "large"
    assert tuned.score(distorted(photograph(), "blur", 4)) > tuned.score(photograph())


@needs_siglip
def test_workers_give_the_scores_that_are_printed(photos, tmp_path):
    files = sorted(photos.iterdir())[:2]
    rows, _ = scored(*files, "--model", "large", "--faults", out=tmp_path / "scores.parquet")
    printed = run_json("score", *files, "--model", "large", "--faults")
    assert [(r["score"], r["blur"]) for r in rows] == [
        (p["score"], p["faults"]["blur"]) for p in printed
    ]
