import itertools
import os
import shutil
import sys
from contextlib import ExitStack

import pytest
import ray
from hypothesis import settings
from PIL import Image

from factory.basics.device import best_device
from factory.basics.process import prepare_process
from factory.cluster import connection, pools
from factory.cluster.actor_pool import ActorPool
from factory.distortions.catalogue import DISTORTIONS
from factory.metrics.catalogue import METRICS
from factory.networks import NETWORKS
from infra.local_cluster import NO_SEAWEEDFS, find_weed
from tests.gate import Gate
from tests.hub_server import HubServer
from tests.s3_server import S3Server
from tests.services import point_at, use_bucket, use_hub
from tests.support import (
    BRIEF_TRAINING,
    PUBLISHING,
    SMALL_RECIPE,
    photograph,
    run,
    write_photographs,
)
from tests.without_ray import PicklingPool, process_group, run_trainer, train_with

for name in ("RAY_ADDRESS", "GLOO_SOCKET_IFNAME", "IQA_FACTORY_WAIT", "IQA_FACTORY_STUCK"):
    os.environ.pop(name, None)
os.environ.update(AWS_EC2_METADATA_DISABLED="true", HF_HUB_OFFLINE="1", ORT_DISABLE_TELEMETRY="1")
os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"

os.environ.setdefault("OMP_NUM_THREADS", "1")  # spinning threads only slow the Ray beside them
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112 (or they yield to the tests beside them)
prepare_process()

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def local_pools():
    with pools.using(PicklingPool):
        yield


@pytest.fixture(autouse=True)
def in_this_process(request, monkeypatch):
    """A test without `ray_cluster` or the mark `ray` trains in this process, and starts no Ray."""
    if not request.node.get_closest_marker("ray"):
        train_with(run_trainer, monkeypatch)
        monkeypatch.setattr(ray, "init", lambda *_, **__: pytest.fail("it needs `ray_cluster`"))


@pytest.fixture(scope="module")
def private_ray(s3_server, hub_server):
    with ExitStack() as stack:
        with pytest.MonkeyPatch.context() as patch:  # for the workers, which inherit it
            point_at(s3_server, patch)
            point_at(hub_server, patch)
            stack.enter_context(connection.connected())
        yield


@pytest.fixture
def ray_cluster(private_ray):
    """This process's jobs run on a real Ray, which the tests of one file share."""
    with pools.using(ActorPool):
        yield


@pytest.fixture(scope="session")
def two_workers(tmp_path_factory):
    with process_group(2, tmp_path_factory.mktemp("group")) as call_each:
        yield call_each


@pytest.fixture
def on_two_workers(in_this_process, two_workers, monkeypatch):
    train_with(lambda job: two_workers(run_trainer, job)[0], monkeypatch)


@pytest.fixture(autouse=True)
def own_plugins():
    yield
    for registry in (DISTORTIONS, METRICS, NETWORKS):
        registry.added.clear()
        registry.origins.clear()


@pytest.fixture
def plugin_folder(tmp_path, monkeypatch):
    """A folder for plugins, whose modules are forgotten after the test."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture
def example_files(tmp_path, monkeypatch):
    """The current folder has the files that the manual's examples name."""
    monkeypatch.chdir(tmp_path)
    write_photographs(tmp_path / "photos", range(3))
    for name in ("photo.jpg", "reference.png"):
        Image.fromarray(photograph()).save(name)


@pytest.fixture
def false_gpu(monkeypatch):
    """This process takes its CPU for a GPU."""
    monkeypatch.setenv("IQA_FACTORY_GPU", "cpu:0")
    best_device.cache_clear()
    yield
    best_device.cache_clear()


@pytest.fixture(scope="session")
def recipe(tmp_path_factory):
    path = tmp_path_factory.mktemp("recipe") / "small.toml"
    path.write_text(SMALL_RECIPE)
    return path


@pytest.fixture(scope="session")
def photos(tmp_path_factory):
    return write_photographs(tmp_path_factory.mktemp("photos"), range(6))


@pytest.fixture(scope="session")
def built(photos, recipe, tmp_path_factory):
    """An undisturbed build. Tests that change it use `dataset`."""
    root = tmp_path_factory.mktemp("built")
    run("build", photos, root, "--recipe", recipe, "--workers", 2)
    return root


@pytest.fixture
def dataset(built, tmp_path):
    return shutil.copytree(built, tmp_path / "dataset")


@pytest.fixture(scope="session")
def trained(built, two_workers, tmp_path_factory):
    """An undisturbed run of two workers."""
    root = tmp_path_factory.mktemp("trained")
    with pytest.MonkeyPatch.context() as patch:
        train_with(lambda job: two_workers(run_trainer, job)[0], patch)
        run("train", built, root, "--workers", 2, *BRIEF_TRAINING)
    return root


@pytest.fixture
def rated(tmp_path):
    """A plain rated table. Its scores are made up: they rise with the level."""
    folder = write_photographs(tmp_path / "rated", range(4))
    lines = ["image,reference,distortion,dmos"]
    for number, level in itertools.product(range(4), range(1, 5)):
        for name, shown, parameter in (("blur", "$blur$", level), ("noise", "noise", 8 * level)):
            image = DISTORTIONS[name].apply(photograph(number), parameter, 0)
            Image.fromarray(image).save(folder / f"{number}-{name}-{level}.png")
            lines.append(
                f"{number}-{name}-{level}.png,photo {number}.png,{shown},{level * 20 + number}"
            )
    (folder / "scores.csv").write_text("\n".join(lines))
    return folder / "scores.csv"


@pytest.fixture(scope="session")
def published(built, tmp_path_factory):
    """By format."""
    roots = {form: tmp_path_factory.mktemp(form) for form in ("webdataset", "parquet")}
    for form, root in roots.items():
        run("publish", built, root, "--format", form, *PUBLISHING)
    return roots


@pytest.fixture
def gate_at(tmp_path_factory):
    """Makes gates, and opens them after the test."""
    with ExitStack() as stack:

        def make(*arguments, **options):
            gate = Gate(tmp_path_factory.mktemp("gate"), *arguments, **options)
            stack.callback(gate.open)
            return gate

        yield make


@pytest.fixture(scope="session")
def s3_server():
    with S3Server() as server:
        yield server


@pytest.fixture(scope="session")
def hub_server():
    with HubServer() as server:
        yield server


@pytest.fixture
def bucket(s3_server, monkeypatch):
    """An empty, scripted S3 server, which this process and `ray_cluster`'s workers use."""
    return use_bucket(s3_server, monkeypatch)


@pytest.fixture
def hub(hub_server, monkeypatch):
    """Likewise, a stand-in for the Hugging Face Hub."""
    return use_hub(hub_server, monkeypatch)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "private_ray" in item.fixturenames:
            item.add_marker("ray")
        # One process runs a whole group, so that its tests share their fixtures. Two clusters
        # of several nodes at once would starve each other.
        is_on_a_cluster = {"site", "autoscaled"} & set(item.fixturenames)
        group = "cluster" if is_on_a_cluster else item.module.__name__
        item.add_marker(pytest.mark.xdist_group(group))
        if "site" in item.fixturenames and find_weed() is None:
            item.add_marker(pytest.mark.skip(reason=NO_SEAWEEDFS))
