"""The GPU's path, with the CPU standing in as torch's device."""

import threading

import pytest

from factory import images
from factory.distortions.encodings import pillow_encode
from factory.scoring import results
from factory.scoring.units import UnitScorer
from factory.storage import Location
from factory.storage.lease import exclusive
from models import trained
from tests.support import photograph, tar, unit_of

SIZES = [(120, 100), (100, 120), (40, 30)]
PICTURES = [pillow_encode(photograph(n, *SIZES[n % 3]), "JPEG") for n in range(39)]


@pytest.mark.parametrize("name", ["photo-2", "twoscale", "eonss"])
def test_images_are_prepared_elsewhere_and_scored_in_batches(name, tmp_path):
    on_cpu, on_gpu = (trained.TrainedModel(trained.find(name), 768, d) for d in ("cpu", "cpu:0"))
    network = on_gpu.network
    prepare = on_gpu.network.prepare_image
    first_layer = network.get_submodule(
        {"photo-2": "features.stages.0", "twoscale": "stages.0", "eonss": "features"}[name]
    )
    calls = []
    preparers = set()
    first_layer.register_forward_hook(lambda *_: calls.append(threading.get_ident()))
    network.prepare_image = lambda image: preparers.add(threading.get_ident()) or prepare(image)
    members = {f"{n:02}.jpg": content for n, content in enumerate([b"broken", *PICTURES])}
    shard = Location.of(tmp_path / "a.tar")
    shard.write(tar(members))
    state = Location.of(tmp_path / "state")
    with_faults = name == "photo-2"
    unit = unit_of(shard, state)
    with exclusive(state) as lease:
        UnitScorer(on_gpu, lease, with_faults)(unit)

    assert 0 < len(calls) <= 2 * len(SIZES)  # two batches, and a call for each size in them
    assert preparers
    assert preparers.isdisjoint(calls)
    broken, *rows = results.read_rows(unit.done).to_pylist()
    assert broken["error"]
    for row, image in zip(rows, map(images.decode, PICTURES), strict=True):
        assert row["score"] == pytest.approx(on_cpu.score(image), abs=0.01)
        if with_faults:
            assert row["blur"] == pytest.approx(on_cpu.assess(image).faults["blur"], abs=0.01)
