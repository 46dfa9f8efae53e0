"""Runs the training loop on Ray Train.

Ray Train places the workers, joins them in a process group and restarts them when one dies.
They resume from our own checkpoint, which, unlike Ray's, stays readable across Ray versions.
"""

import logging
import math
from concurrent.futures import Future, wait
from typing import Any

import ray
import ray.train
import ray.train.torch
import torch

from factory.basics.background import Background
from factory.basics.device import gpu_device
from factory.basics.errors import FactoryError
from factory.basics.process import prepare_process
from factory.basics.progress import Progress
from factory.basics.threads import limit_threads
from factory.basics.verbosity import is_verbose
from factory.cluster import connection, plugins
from factory.cluster.inbox import GroupState, Inbox, News
from factory.cluster.outcomes import Failure
from factory.cluster.readers import Readers
from factory.cluster.traces import Trace, TraceLog

from . import collective
from .controller import LOST, callbacks, describe
from .following import follow
from .job import TrainingJob
from .loop import Trainer
from .placement import Placement, ReaderShare
from .process_group import GroupConfig
from .ray_storage import storage_options
from .reporting import Reporter, ask

RESTARTS = 10
_READERS_A_GPU = 4  # with this many readers, a GPU worker leaves all the decoding to them
_THREADS_A_CPU = 4  # for remote storage, where most threads are waiting for I/O
_STOP_SECONDS = 75  # Ray Train hears nothing while it waits for room, for up to a minute


def launch(job: TrainingJob, placement: Placement, steps: range, progress: Progress) -> None:
    """Runs the remaining `steps` on Ray Train, and waits until the run ends."""
    logging.getLogger("ray.train").setLevel(logging.INFO if is_verbose() else logging.CRITICAL)
    here = connection.on_node(ray.get_runtime_context().get_node_id())
    inbox = Inbox.options(label_selector=here).remote()  # type: ignore[attr-defined]
    trainer = ray.train.torch.TorchTrainer(
        _work,
        train_loop_config={
            "job": ray.put(job),
            "inbox": inbox,
            "steps": steps,
            "placement": placement,
            "plugins": plugins.shipment(),
        },
        scaling_config=ray.train.ScalingConfig(
            num_workers=placement.workers,
            use_gpu=placement.use_gpu,
            resources_per_worker={"CPU": placement.cpus_each, "GPU": int(placement.use_gpu)},
            placement_strategy="PACK",  # gradients travel fastest within a node
        ),
        torch_config=GroupConfig(backend="nccl" if _is_cuda(placement) else "gloo"),
        run_config=ray.train.RunConfig(
            name="ray",
            failure_config=ray.train.FailureConfig(RESTARTS),
            callbacks=callbacks(inbox),
            **storage_options(job.lease.file.parent),
        ),
    )
    background = Background()  # where Ray cannot take over Ctrl-C, or delay the exit
    outcome = background.submit(trainer.fit)
    try:
        state = follow(outcome, inbox, placement, progress)
    except BaseException:
        # In a notebook the workers would live on, and a thread that outlives Ray ends the process.
        _stop(inbox, outcome, progress)
        raise
    finally:
        background.abandon()
    if crash := outcome.exception():
        traces = [*ask(inbox.traces.remote(), otherwise=[]), Trace.of(crash, "the driver")]
        log = TraceLog(job.folder.root, progress).write("a training worker", traces)
        raise FactoryError(str(Failure(describe(crash, state), log=log)))


def _stop(inbox: Any, outcome: Future[Any], progress: Progress) -> None:
    inbox.stop.remote()
    try:
        if not wait([outcome], 10).done:
            progress.note(f"waiting up to {_STOP_SECONDS} s for Ray Train to stop")
            wait([outcome], _STOP_SECONDS)
    finally:
        if not outcome.done():
            inbox.kill.remote()
            wait([outcome], 10)


def _is_cuda(placement: Placement) -> bool:
    return placement.use_gpu and gpu_device() == "cuda"


def _work(config: dict[str, Any]) -> None:
    """The function that each Ray Train worker runs, and runs again after a restart."""
    inbox = config["inbox"]
    state = GroupState() if collective.rank() else ask(inbox.started.remote(), GroupState())
    with Reporter(inbox, config["steps"]) as reporter:
        try:
            trainer = _trainer(config, reporter)
            if state.starts > 1:
                reporter.note(f"{state.last_failure or LOST}; resuming {trainer.state.place}")
            trainer.run()
        except FactoryError as error:
            reporter.tell(News(error=error))
            raise  # failing also frees the workers that are waiting for this one
        except Exception as error:
            ask(inbox.crashed.remote(Trace.of(error)))
            raise


def _trainer(config: dict[str, Any], reporter: Reporter) -> Trainer:
    placement = config["placement"]
    plugins.receive(config["plugins"])
    job = ray.get(config["job"])
    limit_threads(placement.cpus_each)
    prepare_process()
    device = ray.train.torch.get_device() if _is_cuda(placement) else torch.device("cpu")
    readers = Readers(
        threads=placement.cpus_each * (_THREADS_A_CPU if job.reads_remotely else 1),
        count=ReaderShare(placement),
        enough=_READERS_A_GPU if placement.use_gpu else math.inf,
        note=lambda text: reporter.tell(News(notes=[text])),
        shipment=config["plugins"],
    )
    return Trainer(job, device, readers, reporter)
