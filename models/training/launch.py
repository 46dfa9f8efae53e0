"""Runs the training loop on Ray Train, and relays its progress to the driver.

Ray Train places the workers, joins them in a process group and restarts them when one dies.
They resume from our own checkpoint, which, unlike Ray's, stays readable across Ray versions.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from typing import Any

import ray
import ray.train
import ray.train.torch
import torch

from factory.basics.device import gpu_device
from factory.basics.errors import FactoryError
from factory.basics.process import prepare_process
from factory.basics.progress import Advance, Progress
from factory.basics.threads import limit_threads
from factory.basics.verbosity import is_verbose
from factory.cluster import connection, demand, plugins
from factory.cluster.inbox import Inbox, StageProgress
from factory.cluster.pool import last_line
from factory.cluster.readers import Readers
from factory.cluster.traces import Trace, TraceLog, without_secrets
from factory.cluster.worker import Failure

from . import collective
from .job import TrainingJob
from .loop import Trainer
from .placement import Placement, ReaderShare
from .ray_storage import storage_options

RESTARTS = 10
_READERS_A_GPU = 4  # with this many readers, a GPU worker leaves all the decoding to them
_THREADS_A_CPU = 4  # for remote storage, where most threads are waiting for I/O


class _Reporter:
    """The `Listener` that sends rank 0's progress to the driver, through the inbox actor."""

    def __init__(self, inbox: Any, last_step: int) -> None:
        self._inbox = inbox
        self._last_step = last_step
        self._due = 0.0
        self._was_stopped = inbox.has_failed.remote()

    def stepped(self, steps_done: int) -> None:
        self._update(is_urgent=steps_done == self._last_step, steps=steps_done)

    def predicted(self, title: str, done: int, total: int) -> None:
        self._update(is_urgent=done == total, side_task=StageProgress(title, done, total))

    def _update(self, is_urgent: bool = False, **news: Any) -> None:
        if not collective.rank() and (is_urgent or time.monotonic() > self._due):
            self._due = time.monotonic() + 0.5
            if ray.get(self._was_stopped):  # requested at the last update, so this does not block
                raise FactoryError("stopped")
            self._inbox.update.remote(**news)
            self._was_stopped = self._inbox.has_failed.remote()

    def note(self, text: str) -> None:
        if not collective.rank():
            ray.get(self._inbox.update.remote(note=text))

    def is_preempted(self) -> bool:
        return ray.train.get_preemption_info() is not None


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
            "last_step": steps.stop,
            "placement": placement,
            "plugins": plugins.shipment(),
        },
        scaling_config=ray.train.ScalingConfig(
            num_workers=placement.workers,
            use_gpu=placement.use_gpu,
            resources_per_worker={"CPU": placement.cpus_each, "GPU": int(placement.use_gpu)},
            placement_strategy="PACK",  # gradients travel fastest within a node
        ),
        torch_config=ray.train.torch.TorchConfig(backend="nccl" if _is_cuda(placement) else "gloo"),
        run_config=ray.train.RunConfig(
            name="ray",
            failure_config=ray.train.FailureConfig(RESTARTS),
            **storage_options(job.lease.file.parent),
        ),
    )
    try:
        crash = _follow(_in_background(trainer.fit), inbox, steps, progress)
    except KeyboardInterrupt:  # in a notebook, Ray lives on, and so would the workers
        inbox.update.remote(error=FactoryError("interrupted"))
        raise
    if crash:
        traces = [*ray.get(inbox.traces.remote()), Trace.of(crash, "the driver")]
        log = TraceLog(job.folder.root, progress).write("a training worker", traces)
        cause = without_secrets(last_line(crash))
        raise FactoryError(
            str(Failure(f"training failed after {RESTARTS} restarts: {cause}", log=log))
        )


def _in_background(work: Callable[[], object]) -> Future[object]:
    """Runs `work` on a daemon thread, where Ray cannot take over Ctrl-C or delay the exit."""
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


class _Stages(ExitStack):
    """Progress bars. Each opens at its first update, so Ray's start-up does not skew its rate."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress
        self._open = dict[str, tuple[ExitStack, Advance, int]]()

    def show(self, task: StageProgress, unit: str) -> None:
        if task.title not in self._open:
            own = self.enter_context(ExitStack())
            advance = own.enter_context(self._progress.stage(task.title, task.total, unit))
            self._open[task.title] = own, advance, 0
        own, advance, shown = self._open[task.title]
        if task.done > shown:
            advance(task.done - shown)
            self._open[task.title] = own, advance, task.done
            if task.done == task.total:
                own.close()


def _follow(
    outcome: Future[object], inbox: Any, steps: range, progress: Progress
) -> BaseException | None:
    """Relays the workers' progress until Ray Train ends, and returns its exception, if any."""
    start = demand.Wait("the training workers to start", progress)
    finished = False
    with _Stages(progress) as stages:
        while not finished:
            finished = bool(wait([outcome], timeout=0.5).done)
            news = ray.get(inbox.collect.remote())
            if news.steps > steps.start:
                stages.show(
                    StageProgress("Training", news.steps - steps.start, len(steps)), "steps"
                )
            for task in news.side_tasks:
                stages.show(task, "images")
            for note in news.notes:
                progress.note(note)
            if not news.starts and not connection.is_private():
                start.check()
        if news.error:
            raise news.error
    return outcome.exception()


def _is_cuda(placement: Placement) -> bool:
    return placement.use_gpu and gpu_device() == "cuda"


def _work(config: dict[str, Any]) -> None:
    """The function that each Ray Train worker runs, and runs again after a restart."""
    inbox = config["inbox"]
    placement = config["placement"]
    starts = 0 if collective.rank() else ray.get(inbox.started.remote())
    if ray.get(inbox.has_failed.remote()):
        return
    plugins.receive(config["plugins"])
    job = ray.get(config["job"])
    limit_threads(placement.cpus_each)
    prepare_process()
    device = ray.train.torch.get_device() if _is_cuda(placement) else torch.device("cpu")
    reporter = _Reporter(inbox, config["last_step"])
    readers = Readers(
        threads=placement.cpus_each * (_THREADS_A_CPU if job.reads_remotely else 1),
        count=ReaderShare(placement),
        enough=_READERS_A_GPU if placement.use_gpu else math.inf,
        note=lambda text: inbox.update.remote(note=text),
        shipment=config["plugins"],
    )
    try:
        trainer = Trainer(job, device, readers, reporter)
        if starts > 1:
            reporter.note(f"a worker was lost; resuming {trainer.state.place}")
        trainer.run()
    except FactoryError as error:
        ray.get(inbox.update.remote(error=error))
        raise  # failing also frees the workers that are waiting for this one
    except Exception as error:
        ray.get(inbox.crashed.remote(Trace.of(error)))
        raise
