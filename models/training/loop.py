"""What each worker runs: phases of epochs from the last checkpoint, and then the final model."""

import math
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Protocol

import numpy as np
import torch
from torch import nn

from factory.basics.errors import FactoryError
from factory.basics.seeds import seed_for
from factory.statistics.correlation import kendall, pearson, spearman
from factory.statistics.logistic import Logistic, fit_logistic
from factory.storage.documents import serialise
from factory.storage.lease import Lease

from ..catalogue import ARCHITECTURES
from ..data.sources import Source, open_splits
from ..data.splits import DerivedBySplit, Split
from ..files.model_file import Description
from ..files.scale import to_scale
from ..files.tensor_files import write_tensors
from ..networks.base import Phase
from ..settings import Calibration
from . import collective, steps
from .checkpoint import Checkpoint, optimiser_tensors, restore_optimiser
from .run_folder import Results, RunFolder, RunSettings

_CURVE_POINTS_AN_EPOCH = 100


@dataclass(frozen=True)
class Job:
    source: Source
    folder: RunFolder
    run: RunSettings
    lease: Lease
    derived: DerivedBySplit = field(default_factory=dict)

    @property
    def reads_remotely(self) -> bool:
        folders = (each.folder for split in self.derived.values() for each in split.values())
        return not (self.source.is_local and all(folder.is_local for folder in folders))


class Listener(Protocol):
    def stepped(self, steps_done: int) -> None: ...

    def predicted(self, title: str, done: int, total: int) -> None: ...

    def note(self, text: str) -> None: ...


class Trainer:
    def __init__(self, job: Job, device: torch.device, threads: int, listener: Listener) -> None:
        architecture = ARCHITECTURES[job.run.architecture]
        self._job, self._threads, self._listener = job, threads, listener
        self._settings = architecture.settings(job.run.settings)
        self._data = open_splits(job.source, self._settings).with_derived(job.derived)
        if not (state := Checkpoint.read(job.folder.checkpoint)):
            raise FactoryError(f"{job.folder.checkpoint}: not found from a worker")
        self._state, self._model = state, architecture.create(self._settings).to(device)
        self._model.load_state_dict(state.weights)
        self._model.hasten()
        self._targets = self._model.targets(self._data.train)

    def run(self) -> None:
        first = 0
        for phase in self._model.phases():
            if self._state.position.epochs_done < first + phase.epochs:
                self._run_phase(phase, first)
            first += phase.epochs
        self._model.enter(None)
        self._model.eval().conclude(self._data.train)
        self._finish()

    def _run_phase(self, phase: Phase, first: int) -> None:
        state, position = self._state, self._state.position
        self._model.enter(phase)
        network, optimiser = steps.synchronised(self._model), steps.make_optimiser(self._model)
        if position.epochs_done > first:
            restore_optimiser(optimiser, state.optimiser)
        elif not phase.competes_with_previous:
            position.best_score = None
        for epoch in range(position.epochs_done, first + phase.epochs):
            curves = self._run_epoch(network, optimiser, phase, epoch, epoch - first)
            position.epochs_done = epoch + 1
            collective.share_buffers(self._model)
            figures = self._validate() if phase.validated else {}
            self._keep_if_best(figures.get(self._settings.select_by))
            if position.epochs_done == first + phase.epochs:
                self._model.load_state_dict(state.best_weights)
            state.weights, state.optimiser = self._model.state_dict(), optimiser_tensors(optimiser)
            self._record(phase, curves, figures)

    def _run_epoch(
        self,
        network: nn.Module,
        optimiser: torch.optim.Optimizer,
        phase: Phase,
        epoch: int,
        within: int,
    ) -> list[tuple[int, float, float]]:
        """Returns each step's number, loss and learning rate."""
        model, data, settings = self._model, self._data.train, self._settings
        size, count = steps.epoch_shape(settings, len(data))
        data = replace(data, was_read_whole=epoch > 0 and not settings.epoch_steps)
        seed = seed_for(settings.seed, "epoch", epoch)
        torch.manual_seed(seed_for(seed, collective.rank()))  # for dropout
        indices = islice(model.batches(data, size, np.random.default_rng(seed)), count)
        batches = steps.load_batches(model, data, self._targets, indices, seed, self._threads)
        curves = []
        model.train()
        for step, batch in enumerate(batches):
            rate = steps.learning_rate(settings, phase, within + step / count)
            for group in optimiser.param_groups:
                group["lr"] = rate
            optimiser.zero_grad()
            if not math.isfinite(loss := steps.backward(model, network, batch)):
                raise FactoryError(
                    f"the loss became {loss} in epoch {epoch + 1}; lower learning_rate"
                )
            optimiser.step()
            model.constrain()
            curves.append((epoch * count + step + 1, loss, rate))
            self._listener.stepped(epoch * count + step + 1)
        return curves

    def _validate(self) -> dict[str, float]:
        data, settings = self._data.validation, self._settings
        chosen = data.some(settings.epoch_validation_images, settings.seed)
        raw = self._predict(f"Validating epoch {self._state.position.epochs_done}", data, chosen)
        labels = data.quality[chosen]
        return {"srcc": spearman(raw, labels), "plcc": pearson(raw, labels)}

    def _predict(self, title: str, data: Split, chosen: np.ndarray | None = None) -> np.ndarray:
        chosen = np.arange(len(data)) if chosen is None else chosen

        def report(share: float) -> None:
            self._listener.predicted(title, round(share * len(chosen)), len(chosen))

        return steps.predict(self._model, data, chosen, self._threads, report)

    def _keep_if_best(self, score: float | None) -> None:
        position = self._state.position
        score = None if score is None or math.isnan(score) else score
        if position.best_score is None or (score is not None and score > position.best_score):
            position.best_score, position.best_epoch = score, position.epochs_done
            weights = self._model.state_dict().items()
            self._state.best_weights = {name: value.to("cpu", copy=True) for name, value in weights}

    def _record(
        self, phase: Phase, curves: list[tuple[int, float, float]], figures: dict[str, float]
    ) -> None:
        if collective.rank():
            return
        epoch, folder, last_step = self._state.position.epochs_done, self._job.folder, curves[-1][0]
        points = [(f"validation/{name}", value, last_step) for name, value in figures.items()]
        for step, loss, rate in curves[:: math.ceil(len(curves) / _CURVE_POINTS_AN_EPOCH)]:
            points += [("train/loss", loss, step), ("train/learning_rate", rate, step)]
        self._job.lease.check()
        folder.write_curves(epoch, points)
        self._state.write(folder.checkpoint)
        text = f"epoch {epoch} ({phase.name}): loss {np.mean([loss for _, loss, _ in curves]):.4f}"
        self._listener.note(
            text + "".join(f", validation {k.upper()} {v:.4f}" for k, v in figures.items())
        )

    def _finish(self) -> None:
        validation, test, job = self._data.validation, self._data.test, self._job
        raw_validation = self._predict("Validating the best epoch", validation)
        raw_test = self._predict("Testing", test)
        if collective.rank():
            return
        mapping = fit_scale(raw_validation, validation.quality, self._settings.calibration)
        data = {"location": str(job.source.location), **job.run.data}
        data |= {"init": job.run.init} if job.run.init else {}
        description = Description(
            architecture=job.run.architecture, settings=job.run.settings, data=data, mapping=mapping
        )
        results = Results(
            best_epoch=self._state.position.best_epoch,
            validation=_figures(to_scale(raw_validation, mapping), validation.quality),
            test=_figures(to_scale(raw_test, mapping), test.quality) if len(test) else None,
        )
        job.lease.check()
        write_tensors(job.folder.model, self._model.state_dict(), description)
        job.folder.results.write(serialise(results))  # last: it marks the run as finished


def fit_scale(raw: np.ndarray, labels: np.ndarray, calibration: Calibration) -> Logistic:
    """A fit to each image's own label errs least, but draws the scores towards their mean."""
    if calibration == "quantiles":
        raw, labels = np.sort(raw), np.sort(labels)
    return fit_logistic(raw, labels, increasing=True)


def _figures(scores: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    return {
        "n": len(labels),
        "srcc": spearman(scores, labels),
        "plcc": pearson(scores, labels),
        "krcc": kendall(scores, labels),
        "rmse": math.sqrt(np.mean((scores - labels) ** 2)),
    }
