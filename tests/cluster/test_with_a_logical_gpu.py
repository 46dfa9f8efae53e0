"""The GPU topology, with a declared GPU and the CPU as its device. It changes the cluster, so
it runs last."""

import pyarrow.parquet as pq
import pytest

from factory.metrics.catalogue import DEFAULT_METRICS
from tests.gate import ON_THE_GPU
from tests.support import finish, wait_for


def test_gpu_actors_score_as_the_kernels_do_and_may_die(site, tmp_path, gate_at):
    urls = {name: site.new_url() for name in ("kernels", "calm", "disturbed")}
    node = site.cluster.add_node("--num-gpus=1", IQA_FACTORY_GPU="cpu")
    finish(site.build(urls["kernels"], "--sample", 4, "--no-gpu"))
    finish(site.build(urls["calm"], "--sample", 4))
    gate = gate_at(ON_THE_GPU, passes=1, only_in="DeviceScorer")
    process = site.build(urls["disturbed"], "--sample", 4, "--workers", 1, *gate.option)
    (scorer,) = wait_for(lambda: gate.holding(1), process)
    assert scorer in node.processes()
    scorer.kill()
    gate.open()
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
