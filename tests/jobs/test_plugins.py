import json
import subprocess
import sys

import pytest

import factory
import iqa_factory as iqa
from factory.cluster import plugins
from factory.distortions.catalogue import DISTORTIONS
from factory.metrics.catalogue import METRICS
from tests.support import digests, refusal, run, run_json, write_photographs

PLUGIN = """
import os
import numpy as np
from factory.distortions import register_distortion
from factory.metrics import register_metric
from my_helper import mean_error

def stripe(image, depth, rng):
    if image.shape[1] == 200:
        os._exit(1)
    image[rng.integers(4) :: 4] = image[::4][:1] * (1 - depth)
    return image

register_distortion("stripe", stripe, np.linspace(0, 1, 9))
register_metric("undefined", lambda x, y: np.nan, higher_is_better=True)
register_metric("mae", mean_error, higher_is_better=False)
"""
HELPER = "def mean_error(x, y):\n    return abs(x.astype(float) - y).mean()\n"
RECIPE = """
plugins = ["mine.py"]
targets = [80, 50]
fusion.metrics = ["mae", "dss"]
[[chains]]
steps = [{ distortion = "stripe" }, { distortion = "jpeg" }, { distortion = "stripe" }]
"""


@pytest.fixture
def own_recipe(plugin_folder):
    for name, text in (("mine.py", PLUGIN), ("my_helper.py", HELPER), ("mine.toml", RECIPE)):
        (plugin_folder / name).write_text(text)
    return plugin_folder / "mine.toml"


@pytest.mark.usefixtures("ray_cluster")
def test_plugins_reach_the_workers_and_a_crashing_reference_is_given_up(own_recipe, tmp_path):
    photos = write_photographs(write_photographs(tmp_path / "in", [0, 1]), [2], width=200)
    result = run("build", photos, tmp_path / "out", "--recipe", own_recipe, status=1)
    assert "failed photo 2.png: given up after 3 tries: its worker died" in result.stderr
    dataset = factory.Dataset(tmp_path / "out")
    assert [entry.source for entry in dataset.manifest.failed] == ["photo 2.png"]
    assert (len(dataset), dataset.manifest.skipped) == (16, [])
    assert len(digests(tmp_path / "out", "shards/*")) == 2
    for image, row in dataset.samples():
        assert row["mae"] == abs(dataset.reference(row["reference"]).astype(float) - image).mean()
    assert "mine" not in json.dumps(dataset.manifest.recipe.model_dump())


def test_the_flag_loads_one_and_its_faults_are_named(own_recipe, photos, tmp_path):
    pair = [photos / "photo 0.png"] * 2
    (record,) = run_json("compare", *pair, "--metric", "mae", "--plugin", tmp_path / "mine.py")
    assert record["mae"] == 0
    assert "the metric undefined gave nan" in refusal("compare", *pair, "--metric", "undefined")
    (tmp_path / "broken.py").write_text("1 / 0")
    line = refusal("compare", *pair, "--plugin", tmp_path / "broken.py", status=2)
    assert "broken.py: cannot be loaded: ZeroDivisionError" in line


CACHED = """
import functools, pathlib
import iqa_factory as iqa

OFFSET = int(pathlib.Path(__file__).with_name("offset.txt").read_text())

@functools.lru_cache
def network():
    from my_package.weights import SCALE
    print("loaded")
    return SCALE

iqa.register_metric("mine", lambda x, y: network() + OFFSET, higher_is_better=True)
"""
LOCKED = """
import threading
import iqa_factory as iqa
from my_package import weights

LOCK = threading.Lock()

def mine(x, y):
    with LOCK:
        return weights.SCALE + 1

iqa.register_metric("mine", mine, higher_is_better=True)
"""
ON_ANOTHER_MACHINE = """
import sys
from factory.cluster import plugins
from factory.metrics.catalogue import METRICS
plugins.receive(sys.stdin.buffer.read())
score = METRICS["mine"].kernel.args[0]
print(score(0, 0), score(0, 0))
"""


@pytest.mark.parametrize(("source", "printed"), [(CACHED, "loaded 8 8"), (LOCKED, "8 8")])
def test_a_plugin_that_holds_a_cache_or_a_lock_works_without_its_files(
    plugin_folder, source, printed
):
    folder = plugin_folder / "code"
    (folder / "my_package").mkdir(parents=True)
    (folder / "my_package/weights.py").write_text("SCALE = 7")
    (folder / "offset.txt").write_text("1")
    (folder / "mine.py").write_text(source)
    plugins.load(str(folder / "mine.py"))
    shipment = plugins.shipment()
    folder.rename(plugin_folder / "elsewhere")
    sys.modules.pop("my_package", None)
    command = sys.executable, "-c", ON_ANOTHER_MACHINE
    assert (
        subprocess.check_output(command, input=shipment, timeout=120).decode().split()
        == printed.split()
    )


@pytest.mark.parametrize(
    ("step", "more", "most"),
    [
        ("levels = [3, 9]", [], 16),
        ("levels = '1-17'", ["--sample", 1], 8),
        ("range = [0.2, 0.8]", [], 2),
    ],
)
def test_a_users_distortion_is_searched_only_where_it_is_needed(plugin_folder, step, more, most):
    calls = []
    iqa.register_distortion(
        "dim",
        lambda image, share, _: calls.append(share) or (image * (1 - share)).astype("u1"),
        [n / 101 for n in range(102)],
    )
    draws = "draws = 2\n" * step.startswith("range")
    recipe = plugin_folder / "recipe.toml"
    recipe.write_text(f"[[chains]]\n{draws}steps = [{{ distortion = 'dim', {step} }}]")
    photos = write_photographs(plugin_folder / "photos", [0])
    run("build", photos, plugin_folder / "set", "--recipe", recipe, *more)
    assert len(calls) <= most
    for level in iqa.Dataset(plugin_folder / "set").ladders().drop_null().to_pylist():
        assert level["achieved"] == pytest.approx(level["target"], abs=1.5)


@pytest.mark.parametrize("store", ["images", "recipes"])
def test_without_the_plugin_the_report_and_the_card_still_know_it(own_recipe, tmp_path, store):
    own_recipe.write_text(RECIPE + '[[chains]]\nsteps = [{ distortion = "stripe" }]')
    root = tmp_path / "set"
    photos = write_photographs(tmp_path / "in", [0])
    run("build", photos, root, "--recipe", own_recipe, "--store", store)
    run("publish", root, tmp_path / "out")
    card = (tmp_path / "out/README.md").read_text()
    assert "| mae | lower | the publisher's plugin |\n" in card
    assert "| dss | higher | iqa-factory |\n" in card
    assert "came from the publisher's plugin: stripe." in card
    run("report", root, "--out", tmp_path / "with.html")
    for registry in (DISTORTIONS, METRICS):
        registry.added.clear()
    log = run("report", root).stderr
    page = (root / "report.html").read_text()
    if store == "images":
        assert (page, log) == ((tmp_path / "with.html").read_text(), "")
    else:
        assert "<th>mae</th>" in page
        assert "leaves out stripe" in page
        assert "leaves out stripe; --plugin" in log
