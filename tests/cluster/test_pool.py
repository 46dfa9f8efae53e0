import ray

from factory.cluster import pool as pool_module
from factory.cluster.pool import ActorPool, _Actor
from factory.cluster.worker import Worker, own_cpus


def test_an_actor_keeps_every_library_to_one_thread(ray_cluster):
    def thread_counts(_):
        import cv2
        import pyarrow
        import threadpoolctl
        import torch

        pools = {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
        return pools | {cv2.getNumThreads(), pyarrow.cpu_count(), torch.get_num_threads()}

    with ActorPool(1) as pool:
        assert list(pool.map_all(thread_counts, [0])) == [(0, {1})]


def test_a_gpus_actor_gets_cpus_of_its_own_node(ray_cluster, monkeypatch):
    """Of the two actors on its node, one makes way for it."""
    monkeypatch.setattr(pool_module, "_CPUS_A_GPU", 1)
    pool = ActorPool(2)
    pool._on_gpus = [_Actor(None, has_gpu=True, node="with")]
    for node in ("without", "with", "with", "without"):
        pool._rest(_Actor(None, has_gpu=False, node=node))
    assert [actor.node for actor in pool._parked] == ["with"]
    assert len(pool._idle) == 3
    worker = Worker.options(num_cpus=0).remote(b"")
    assert ray.get(worker.run.remote(lambda _: own_cpus(), None, 4))[0] == 4
