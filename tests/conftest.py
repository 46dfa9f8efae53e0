import itertools
import os
import shutil
from contextlib import ExitStack

import pytest
from hypothesis import settings
from PIL import Image

from factory.basics.threads import reuse_freed_memory
from factory.cluster import connection
from factory.cluster.pool import Pool
from factory.distortions.catalogue import DISTORTIONS
from factory.storage import s3
from tests.gate import Gate
from tests.s3_server import S3Server
from tests.support import (
    BRIEF_TRAINING,
    PUBLISHING,
    SMALL_RECIPE,
    photograph,
    run,
    write_photographs,
)

os.environ.pop("RAY_ADDRESS", None)
os.environ.update(AWS_EC2_METADATA_DISABLED="true", HF_HUB_OFFLINE="1", ORT_DISABLE_TELEMETRY="1")

os.environ.setdefault("OMP_NUM_THREADS", "1")  # spinning threads only slow the Ray beside them
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112 (or they yield to the tests beside them)
reuse_freed_memory()

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def ray_cluster():
    """One private Ray for the jobs that run in this process.

    Starting actors would take most of their time, so each pool hands its idle ones to the next.
    Jobs in processes of their own start and end theirs as usual.
    """
    spare, leave, dispatch = [], Pool.__exit__, Pool._dispatch

    def inherit(pool):
        if not pool._shipment:
            while spare and len(pool._idle) + len(pool._starting) < pool.size:
                pool._await(spare.pop())
        return pool

    def dispatch_without_cpus(pool, *arguments):
        own, pool.cpus_each = pool.cpus_each, 0  # or the spare ones would leave none for training
        dispatch(pool, *arguments)
        pool.cpus_each = own

    def bequeath(pool, *error):
        if not pool._shipment:
            spare.extend([*pool._idle, *pool._starting.values()])
            pool._idle, pool._starting = [], {}
        leave(pool, *error)

    with connection.connected(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(Pool, "__enter__", inherit)
        patch.setattr(Pool, "_dispatch", dispatch_without_cpus)
        patch.setattr(Pool, "__exit__", bequeath)
        yield


@pytest.fixture(scope="session")
def recipe(tmp_path_factory):
    path = tmp_path_factory.mktemp("recipe") / "small.toml"
    path.write_text(SMALL_RECIPE)
    return path


@pytest.fixture(scope="session")
def photos(tmp_path_factory):
    return write_photographs(tmp_path_factory.mktemp("photos"), range(6))


@pytest.fixture(scope="session")
def built(ray_cluster, photos, recipe, tmp_path_factory):
    """An undisturbed build. Tests that change it use `dataset`."""
    root = tmp_path_factory.mktemp("built")
    run("build", photos, root, "--recipe", recipe, "--workers", 2)
    return root


@pytest.fixture
def dataset(built, tmp_path):
    return shutil.copytree(built, tmp_path / "dataset")


@pytest.fixture(scope="session")
def trained(built, tmp_path_factory):
    """An undisturbed run of two workers."""
    root = tmp_path_factory.mktemp("trained")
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


@pytest.fixture
def bucket(monkeypatch):
    """A scripted S3 server, at which this process and those that it starts are pointed."""
    with S3Server() as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            monkeypatch.delenv(name)
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_DEFAULT_REGION"):
            monkeypatch.setenv(name, "test")
        forget_clients()
        yield server
        forget_clients()


def forget_clients():
    type(s3._filesystem(0)).clear_instance_cache()
    s3._filesystem.cache_clear()
    s3._signed_reads.cache_clear()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"ray_cluster", "site", "autoscaled", "from_wheel"} & set(item.fixturenames):
            item.add_marker("ray")
        if {"site", "autoscaled"} & set(item.fixturenames):
            item.add_marker("cluster")
