import subprocess
import sys

import pytest

from factory.cluster import demand


@pytest.mark.parametrize(("refused", "is_awaited"), [([{"GPU": 1.0}], False), ([], True)])
@pytest.mark.parametrize("stage", ["pending_launches", "pending_nodes"])
def test_a_pending_node_is_no_gpu_on_its_way_if_the_autoscaler_has_none(
    refused, is_awaited, stage, monkeypatch
):
    from ray.autoscaler.v2.schema import ClusterStatus

    monkeypatch.setattr(demand, "_autoscaler_status", lambda: ClusterStatus(**{stage: ["a node"]}))
    monkeypatch.setattr(demand, "_refused_requests", lambda: refused)
    assert demand._is_launching_a_gpu() == is_awaited


@pytest.mark.slow
def test_a_rename_inside_ray_does_not_break_a_job_that_joins(site):
    code = """
import ray, ray._raylet
from factory.cluster import connection
ray.init(logging_level="error")
del ray._raylet.AuthenticationTokenLoader
import importlib
importlib.reload(connection)
with connection.connected():
    assert not connection.is_private() and connection.live_nodes()
"""
    subprocess.run([sys.executable, "-c", code], env=site.environment, check=True, timeout=400)
