"""The GPU topology, with a declared GPU and the CPU as its device. It changes the cluster, so
it runs last."""

import psutil
import pyarrow.parquet as pq
import pytest

from factory.metrics.catalogue import DEFAULT_METRICS
from tests.support import finish, wait_for


def busy_scorer(node):
    for process in node.processes():
        try:
            if "DeviceScorer.score" in " ".join(process.cmdline()):
                return process
        except psutil.Error:
            continue
    return None


def test_gpu_actors_score_as_the_kernels_do_and_may_die(site, tmp_path):
    urls = {name: site.new_url() for name in ("kernels", "calm", "disturbed")}
    node = site.cluster.add_node("--num-gpus=1", IQA_FACTORY_GPU="cpu")
    finish(site.build(urls["kernels"], "--sample", 4, "--no-gpu"))
    finish(site.build(urls["calm"], "--sample", 4))
    process = site.build(urls["disturbed"], "--sample", 4, "--workers", 1)
    wait_for(lambda: busy_scorer(node), process).kill()
    finish(process)

    files = {name: site.fetch(url, tmp_path / name) for name, url in urls.items()}
    assert files["disturbed"] == files["calm"]
    scorers = [site.manifest(urls[name])["libraries"]["scoring"] for name in ("kernels", "calm")]
    assert scorers == ["kernels", "torch"]
    kernels, torch = (
        pq.read_table(tmp_path / name / "labels.parquet") for name in ("kernels", "calm")
    )
    assert torch["checksum"] == kernels["checksum"]
    for metric in DEFAULT_METRICS:
        assert torch[metric].to_pylist() == pytest.approx(kernels[metric].to_pylist(), abs=5e-4)
