"""What each worker runs: phases of epochs from the last checkpoint, and then the final model."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import nn

from factory.basics.errors import FactoryError
from factory.basics.seeds import seed_for
from factory.cluster.readers import Readers
from factory.statistics.correlation import pearson, spearman

from ..catalogue import ARCHITECTURES
from ..data.splits import Split
from ..networks.base import Phase
from . import collective, final, loader, steps
from .checkpoint import Checkpoint, optimiser_tensors, restore_optimiser
from .checkpoint_timer import CheckpointTimer
from .job import Listener, TrainingJob

_CURVE_POINTS_AN_EPOCH = 100
# Validation does not poll for preemption, so this many seconds of unsaved steps are saved first.
_WORTH_SAVING = 30


class Trainer:
    """The training loop of one worker, which resumes from the run's checkpoint."""

    def __init__(
        self, job: TrainingJob, device: torch.device, readers: Readers, listener: Listener
    ) -> None:
        state = Checkpoint.read(job.folder.checkpoint)
        if not state:
            raise FactoryError(f"{job.folder.checkpoint}: not found from a worker")
        self.state = state
        self._job = job
        self._settings = job.settings
        self._readers = readers
        self._listener = listener
        self._model = ARCHITECTURES[job.run.architecture].create(job.settings).to(device)
        self._model.load_state_dict(state.weights)
        self._model.use_fused_kernels()
        self._train = job.splits.train.holding(self._model.cached_input)
        self._validation = job.splits.validation.holding(self._model.cached_input)
        self._targets = self._model.targets(self._train)
        self._batch_size = steps.batch_size(job.settings, self._train)
        self._epoch_steps = steps.epoch_steps(self._model, self._train)
        self._timer = CheckpointTimer(
            job.settings.checkpoint_minutes, listener.is_preempted, device
        )

    def run(self) -> None:
        first = 0
        for phase in self._model.phases():
            if self.state.position.epochs_done < first + phase.epochs:
                self._run_phase(phase, first)
            first += phase.epochs
        self._model.start_phase(None)
        self._model.eval().finish_training(self._train)
        self._finish()

    def _run_phase(self, phase: Phase, first: int) -> None:
        position = self.state.position
        self._model.start_phase(phase)
        network = steps.wrap_in_ddp(self._model)
        optimiser = steps.make_optimiser(self._model)
        if position.epochs_done > first or self.state.losses:
            restore_optimiser(optimiser, self.state.optimiser)
        elif not phase.competes_with_previous:
            position.best_score = None
        is_validated = phase.validated and len(self._validation) > 0
        for epoch in range(position.epochs_done, first + phase.epochs):
            within = epoch - first + np.arange(self._epoch_steps) / self._epoch_steps
            rates = [steps.learning_rate(self._settings, phase, done) for done in within.tolist()]
            self._run_epoch(network, optimiser, epoch, rates)
            if is_validated and self._timer.unsaved_seconds > _WORTH_SAVING:
                self._save(optimiser)
            position.epochs_done = epoch + 1
            collective.share_buffers(self._model)
            figures = self._validate() if is_validated else {}
            self._keep_if_best(figures.get(self._settings.select_by))
            if position.epochs_done == first + phase.epochs:
                self._model.load_state_dict(self.state.best_weights)
            self._write_curves(rates, figures)
            summary = f"epoch {epoch + 1} ({phase.name}): loss {np.mean(self.state.losses):.4f}"
            summary += "".join(f", validation {k.upper()} {v:.4f}" for k, v in figures.items())
            self.state.losses = []
            self._save(optimiser)
            self._listener.note(summary)

    def _run_epoch(
        self, network: nn.Module, optimiser: torch.optim.Optimizer, epoch: int, rates: list[float]
    ) -> None:
        """Takes the steps that the checkpoint does not have yet."""
        model = self._model.train()
        data = replace(self._train, was_read_whole=epoch > 0 and not self._settings.epoch_steps)
        seed = seed_for(self._settings.seed, "epoch", epoch)
        remaining = range(len(self.state.losses), self._epoch_steps)
        blocks = loader.plan_epoch(model, data, self._batch_size, seed, remaining)
        batches = loader.load_batches(model, data, self._targets, blocks, seed, self._readers)
        for step, batch in zip(remaining, batches, strict=True):
            steps.seed_dropout(seed_for(seed, step, collective.rank()), model.device)
            loss = steps.take_step(model, network, optimiser, batch, rates[step])
            if not math.isfinite(loss):
                raise FactoryError(
                    f"the loss became {loss} in epoch {epoch + 1}; lower learning_rate"
                )
            self.state.losses.append(loss)
            if self._timer.is_due_after_step():
                self._save(optimiser)
            self._listener.stepped(epoch * self._epoch_steps + step + 1)

    def _sample_of(self, data: Split) -> np.ndarray:
        return data.sample_runs(self._settings.epoch_validation_images, self._settings.seed)

    def _validate(self) -> dict[str, float]:
        chosen = self._sample_of(self._validation)
        title = f"Validating epoch {self.state.position.epochs_done}"
        raw = self._predict(title, self._validation, chosen)
        labels = self._validation.quality[chosen]
        return {"srcc": spearman(raw, labels), "plcc": pearson(raw, labels)}

    def _predict(
        self, title: str, data: Split, chosen: np.ndarray, on_readers: bool = False
    ) -> np.ndarray:
        def report(share: float) -> None:
            self._listener.predicted(title, round(share * len(chosen)), len(chosen))

        return loader.predict(self._model, data, chosen, self._readers, report, on_readers)

    def _keep_if_best(self, score: float | None) -> None:
        position = self.state.position
        score = None if score is None or math.isnan(score) else score
        if position.best_score is None or (score is not None and score > position.best_score):
            position.best_score = score
            position.best_epoch = position.epochs_done
            weights = self._model.state_dict().items()
            self.state.best_weights = {name: value.to("cpu", copy=True) for name, value in weights}

    def _save(self, optimiser: torch.optim.Optimizer) -> None:
        if collective.rank() == 0:
            self.state.weights = self._model.state_dict()
            self.state.optimiser = optimiser_tensors(optimiser)
            self._job.lease.check()
            self.state.write(self._job.folder.checkpoint)
        self._timer.saved()

    def _write_curves(self, rates: list[float], figures: dict[str, float]) -> None:
        if collective.rank():
            return
        epoch = self.state.position.epochs_done
        last_step = epoch * self._epoch_steps
        points = [(f"validation/{name}", value, last_step) for name, value in figures.items()]
        for step in range(0, len(rates), math.ceil(len(rates) / _CURVE_POINTS_AN_EPOCH)):
            number = last_step - len(rates) + step + 1
            points.append(("train/loss", self.state.losses[step], number))
            points.append(("train/learning_rate", rates[step], number))
        self._job.lease.check()
        self._job.folder.write_curves(epoch, points)

    def _finish(self) -> None:
        """Writes the model and then the results, since the full validation and test can be slow."""
        validation = self._validation
        test = self._job.splits.test
        fitted_on = validation if len(validation) else self._train
        sample = self._sample_of(fitted_on)
        title = "Validating the best epoch" if len(validation) else "Fitting the scale"
        of_sample = self._predict(title, fitted_on, sample)
        if collective.rank() == 0:
            mapping = final.write_model(
                self._job, self._model, of_sample, fitted_on.quality[sample]
            )
            self._listener.note(f"{self._job.folder.model}: written; the final figures follow")

        # Readers may run the model only now, so that their rounding cannot affect the saved file.
        on_readers = self._model.device.type == "cpu" and self._readers.count() > 0
        raw = np.empty(len(validation))
        if len(validation):
            raw[sample] = of_sample
        rest = np.setdiff1d(np.arange(len(validation)), sample)
        raw[rest] = self._predict("Validating on the rest", validation, rest, on_readers)
        raw_test = self._predict("Testing", test, np.arange(len(test)), on_readers)
        if collective.rank() == 0:
            final.write_results(self._job, self.state.position.best_epoch, mapping, raw, raw_test)
