"""Pretrained weights come from the Hub once, or from a folder, and are always checked."""

import hashlib
import http.server
import threading
from dataclasses import replace

import numpy as np
import pytest
import safetensors.numpy
from huggingface_hub import constants

from factory.basics.errors import FactoryError
from factory.storage.pretrained import ALL, RESNET18, SIGLIP
from tests.support import refusal

TOWER = {"vision_model.a": np.arange(6, dtype="f4"), "vision_model.b": np.ones((2, 2), "f4")}
WHOLE = safetensors.numpy.save(TOWER | {"text_model.a": np.zeros(10_000, "f4")}, {"format": "pt"})
DIGEST = hashlib.sha256(b"".join(each.tobytes() for each in TOWER.values())).hexdigest()
SMALL = replace(SIGLIP, sha256=DIGEST)


@pytest.fixture
def no_copy(tmp_path, monkeypatch):
    for each in ALL:
        monkeypatch.delenv(each.variable, raising=False)
    monkeypatch.setenv("IQA_FACTORY_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "hub"))


@pytest.fixture
def small_hub(no_copy, monkeypatch):
    """It serves a tiny stand-in for SigLIP, and is busy once. Yields the bytes of each answer."""
    sent = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response(200)
            self.send_header("Content-Length", str(len(WHOLE)))
            self.end_headers()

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
        assert np.array_equal(SMALL.load()["a"], TOWER["vision_model.a"])
    header = int.from_bytes(WHOLE[:8], "little")
    assert small_hub == [0, 8, header, sum(each.nbytes for each in TOWER.values())]
    assert safetensors.numpy.load_file(SMALL.cache_file()).keys() == TOWER.keys()


def test_other_weights_are_refused_and_not_kept(small_hub, tmp_path, monkeypatch):
    (tmp_path / "model.safetensors").write_bytes(WHOLE)
    with pytest.raises(FactoryError, match="wrong hash"):
        SIGLIP.load()
    assert not SIGLIP.cache_file().exists()
    monkeypatch.setenv(SIGLIP.variable, str(tmp_path))
    assert SMALL.load().keys() == {"a", "b"}
    for content in (WHOLE, WHOLE[:99], b""):
        (tmp_path / "model.safetensors").write_bytes(content)
        with pytest.raises(FactoryError, match=r"model\.safetensors: is not the SigLIP"):
            SIGLIP.load()


@pytest.mark.usefixtures("no_copy")
def test_without_a_network_one_line_says_what_to_do(photos, tmp_path, monkeypatch):
    assert "set IQA_FACTORY_SIGLIP to a folder" in refusal("score", photos, "--model", "large")
    monkeypatch.setenv(SIGLIP.variable, str(tmp_path))
    assert "model.safetensors: no such file" in refusal("score", photos, "--model", "large")


@pytest.mark.usefixtures("no_copy")
def test_a_build_that_needs_resnet_is_refused_before_it_writes(photos, tmp_path):
    line = refusal("build", photos, tmp_path / "set", "--outputs", photos)
    assert f"set {RESNET18.variable} to a folder" in line
    assert not (tmp_path / "set").exists()
