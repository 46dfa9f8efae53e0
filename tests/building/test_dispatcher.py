"""Which references go to a GPU, on a real Ray whose scorers need none."""

import time
from collections import Counter
from types import SimpleNamespace

import pytest
import ray
from hypothesis import given
from hypothesis import strategies as st

from factory.building import dispatcher as dispatching
from factory.building import offloading
from factory.building.gpu_scorer import MOST_REFERENCES, GpuScorer
from factory.building.offloading import Offloader
from factory.building.scoring import RenderedImage, score_on_cpu
from factory.distortions.base import Distorted
from factory.distortions.encodings import PNG
from factory.images.pixels import checksum
from factory.metrics import batched
from tests.support import photograph, wait_for


class Dispatcher(dispatching.Dispatcher.__ray_actor_class__):
    """In this process, with one GPU."""

    def _start_scorers(self, spare):
        if not self._gpus:
            scorer = Scorer.remote()
            self._gpus.append(dispatching._Gpu(scorer, scorer.failure.remote()))


@ray.remote(num_cpus=0, runtime_env={"env_vars": {"IQA_FACTORY_GPU": "cpu"}})
class Scorer(GpuScorer):
    def __init__(self):
        super().__init__()
        self.prepared = Counter()
        make = batched.BatchScorer

        def counted(reference, *arguments):
            self.prepared[checksum(reference)] += 1
            return make(reference, *arguments)

        batched.BatchScorer = counted

    def stall(self, seconds):
        time.sleep(seconds)

    def preparations(self):
        return self.prepared


class AsActor:
    def __init__(self, method):
        self.remote = lambda *arguments: ray.put(method(*arguments))


@pytest.fixture(scope="module")
def dispatcher(private_ray):
    return Dispatcher(b"", may_get_gpus=False)


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(offloading, "_GRACE", 300)


def offloader(dispatcher):
    wait_for(lambda: dispatcher.failures()[0] or dispatcher._gpus[0].is_usable)
    methods = {name: AsActor(getattr(dispatcher, name)) for name in ("take_slot", "release_slot")}
    return Offloader(type("Handle", (), methods))


def rendered(count):
    images = (photograph(number % 6, 48, 48) for number in range(count))
    return [RenderedImage((), Distorted(image, PNG), checksum(image)) for image in images]


@given(st.lists(st.floats(0, 100), max_size=9))
def test_a_gpu_never_has_more_slots_than_room_for_references(loads):
    assert 0 <= dispatching.slots_for(loads) <= MOST_REFERENCES


def test_the_slots_follow_what_the_gpu_keeps_up_with():
    slots = [dispatching.slots_for([load] * 5) for load in (0.1, 0.3, 2, 3)]
    assert slots == [9, 3, 1, 0]


def test_a_hundred_actors_prepare_each_reference_once(dispatcher):
    offloaders = [offloader(dispatcher) for _ in range(100)]
    images = rendered(100)
    dispatcher._gpus[0].loads += [0.0] * 9
    references = (photograph(number, 48, 48) ^ number for number in range(100))
    streams = [o(r, ["psnr"], images) for o, r in zip(offloaders, references, strict=True)]
    assert len(list(zip(*streams, strict=True))) == 100  # they take turns
    assert Counter(each.used.pop() for each in offloaders) == {"torch": 64, "kernels": 36}
    prepared = ray.get(dispatcher._gpus[0].scorer.preparations.remote())
    assert list(prepared.values()) == [1] * 64
    assert not dispatcher._gpus[0].references


def test_the_kernels_take_over_from_a_gpu_that_is_slower_than_they(dispatcher, monkeypatch):
    scoring = offloader(dispatcher)
    images = rendered(80)
    monkeypatch.setattr(offloading, "_GRACE", 0)
    scorer = dispatcher._gpus[0].scorer
    scorer.stall.remote(3)
    assert [each for each, _ in scoring(photograph(0, 48, 48), ["psnr"], images)] == images
    assert scoring.used == {"kernels"}
    assert dispatcher._gpus[0].scorer is scorer
    assert dispatcher._gpus[0].loads[-1] == float("inf")  # it had a slot, and gave up


def test_a_batch_that_cannot_be_sent_is_not_dropped(dispatcher, monkeypatch):
    def fail(_):
        raise ray.exceptions.ObjectStoreFullError("full")

    scoring = offloader(dispatcher)
    images = rendered(40)
    monkeypatch.setattr(offloading, "np", SimpleNamespace(stack=fail))
    assert [each for each, _ in scoring(photograph(0, 48, 48), ["psnr"], images)] == images
    assert "ObjectStoreFullError" in dispatcher.failures()[1][-1].text


def test_the_kernels_finish_what_a_lost_gpu_began(dispatcher):
    scoring = offloader(dispatcher)
    reference = photograph(0, 48, 48)
    images = rendered(150)
    dispatcher._gpus[0].loads.clear()
    stream = scoring(reference, ["psnr"], images)
    scored = [next(stream)]
    lost = dispatcher._gpus[0].scorer
    ray.kill(lost)
    scored += stream
    assert [each for each, _ in scored] == images
    expected = [scores["psnr"] for _, scores in score_on_cpu(reference, ["psnr"], images)]
    assert [scores["psnr"] for _, scores in scored] == pytest.approx(expected, abs=1e-3)
    assert scoring.used == {"torch", "kernels"}
    assert dispatcher._gpus[0].scorer is not lost
    assert "ActorDiedError" in dispatcher.failures()[1][-1].text
