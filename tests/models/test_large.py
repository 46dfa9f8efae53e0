"""`large`. Whatever needs SigLIP's weights is skipped unless `make siglip` has fetched them."""

import hashlib
import http.server
import threading

import numpy as np
import pytest
import safetensors.numpy
import torch
from huggingface_hub import constants

import models
from factory.basics.errors import FactoryError
from factory.distortions.catalogue import DISTORTIONS
from models import trained
from models.parts import siglip_weights
from models.parts.siglip import Siglip
from models.parts.siglip_definition import patches
from tests.containers import scored
from tests.support import options, photograph, refusal, run, run_json

IS_HERE = (
    siglip_weights.named_folder()
    or siglip_weights.cache_file().exists()
    or siglip_weights._in_the_hubs_cache()
)
needs_siglip = pytest.mark.skipif(not IS_HERE, reason="SigLIP is not here; run `make siglip`")

TOWER = {"vision_model.a": np.arange(6, dtype="f4"), "vision_model.b": np.ones((2, 2), "f4")}
WHOLE = safetensors.numpy.save(TOWER | {"text_model.a": np.zeros(10_000, "f4")})


def distorted(image, name, amount):
    return DISTORTIONS[name].prepare(image, [amount], 0)(amount).pixels


@pytest.fixture
def no_copy(tmp_path, monkeypatch):
    monkeypatch.delenv(siglip_weights.VARIABLE, raising=False)
    monkeypatch.setenv("IQA_FACTORY_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "hub"))


@pytest.fixture
def small_hub(no_copy, monkeypatch):
    """It serves a tiny stand-in for SigLIP, and is busy once. Yields the bytes of each answer."""
    sent = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
            body = WHOLE[first : last + 1] if sent else b""
            sent.append(len(body))
            self.send_response(206 if body else 503)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    digest = hashlib.sha256(b"".join(each.tobytes() for each in TOWER.values())).hexdigest()
    monkeypatch.setattr(siglip_weights, "SHA256", digest)
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, url)
        monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
        yield sent
        server.shutdown()


def test_the_image_tower_alone_is_fetched_and_only_once(small_hub):
    for _ in range(2):
        assert np.array_equal(siglip_weights.load(None)["a"], TOWER["vision_model.a"])
    header = int.from_bytes(WHOLE[:8], "little")
    assert small_hub == [0, 8, header, sum(each.nbytes for each in TOWER.values())]
    assert safetensors.numpy.load_file(siglip_weights.cache_file()).keys() == TOWER.keys()


def test_other_weights_are_refused_and_not_kept(small_hub, tmp_path, monkeypatch):
    (tmp_path / "model.safetensors").write_bytes(WHOLE)
    assert siglip_weights.load(str(tmp_path)).keys() == {"a", "b"}
    monkeypatch.setattr(siglip_weights, "SHA256", "0" * 64)
    with pytest.raises(FactoryError, match="wrong hash"):
        siglip_weights.load(None)
    assert not siglip_weights.cache_file().exists()
    for content in (WHOLE, WHOLE[:99], b""):
        (tmp_path / "model.safetensors").write_bytes(content)
        with pytest.raises(FactoryError, match=r"model\.safetensors: is not the SigLIP"):
            siglip_weights.load(str(tmp_path))


@pytest.mark.usefixtures("no_copy")
def test_without_a_network_one_line_says_what_to_do(photos, tmp_path, monkeypatch):
    assert "set IQA_FACTORY_SIGLIP to a folder" in refusal("score", photos, "--model", "large")
    monkeypatch.setenv(siglip_weights.VARIABLE, str(tmp_path))
    assert "model.safetensors: no such file" in refusal("score", photos, "--model", "large")


@needs_siglip
def test_the_embedding_is_that_of_transformers():
    """The values are those of `SiglipModel` in transformers 5.27.1."""
    tower = Siglip(siglip_weights.load(siglip_weights.named_folder()))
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
    (tower,) = on_gpu._network._towers.values()
    calls = []
    tower.register_forward_hook(lambda *_: calls.append(1))
    batch = on_gpu.assess_batch(prepared, with_faults=True)
    assert len(calls) == 1
    default = models.load()
    for picture, (score, faults) in zip(pictures, batch, strict=True):
        assert on_cpu.score(picture) == pytest.approx(score, abs=1)
        assert faults == pytest.approx(default.assess(picture).faults, abs=0.05)
    assert all(sharp.score > soft.score + 25 for sharp, soft in zip(batch, batch[3:], strict=False))


@needs_siglip
@pytest.mark.slow
def test_it_learns_from_a_dataset_and_from_opinions(photos, rated, tmp_path):
    run("build", photos, tmp_path / "set", "--recipe", "camera", "--sample", 4)
    run("train", tmp_path / "set", tmp_path / "run", "--model", "large", *options(epochs=2))
    arrays, default = (trained.find(each).arrays() for each in (tmp_path / "run", "default"))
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
