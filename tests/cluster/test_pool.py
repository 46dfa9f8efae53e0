from factory.cluster.pool import Pool


def test_an_actor_keeps_every_library_to_one_thread(ray_cluster):
    def thread_counts(_):
        import cv2
        import pyarrow
        import threadpoolctl
        import torch

        pools = {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
        return pools | {cv2.getNumThreads(), pyarrow.cpu_count(), torch.get_num_threads()}

    with Pool(1) as pool:
        assert list(pool.map_all(thread_counts, [0])) == [(0, {1})]
