"""Says when a checkpoint is due within an epoch: by the clock, or on a notice of preemption."""

import time
from collections.abc import Callable

import torch

from . import collective

_BETWEEN_QUESTIONS = 1.0  # seconds between polls for preemption, which block all the workers
_UNDER_NOTICE = 10.0  # seconds between checkpoints, once preemption is announced


class CheckpointTimer:
    """Times the checkpoints. Rank 0 writes them, so only its clock matters."""

    def __init__(
        self, minutes: float, is_preempted: Callable[[], bool], device: torch.device
    ) -> None:
        self._interval = 60 * minutes
        self._is_preempted = is_preempted
        self._device = device
        self._saved_at = time.monotonic()
        self._asked_at = time.monotonic()
        self._steps_between_questions = 1
        self._steps_since_question = 0
        self._has_notice = False

    @property
    def unsaved_seconds(self) -> float:
        return time.monotonic() - self._saved_at

    def saved(self) -> None:
        self._saved_at = time.monotonic()

    def is_due_after_step(self) -> bool:
        """Every worker must call this after every step."""
        self._steps_since_question += 1
        if self._steps_since_question >= self._steps_between_questions:
            had_notice = self._has_notice
            self._ask()
            if self._has_notice and not had_notice:
                return True
        interval = min(self._interval, _UNDER_NOTICE) if self._has_notice else self._interval
        return self.unsaved_seconds >= interval

    def _ask(self) -> None:
        """Polls for preemption. All ranks must poll at the same step, so rank 0 picks the next."""
        self._has_notice = self._is_preempted()
        steps_a_second = self._steps_since_question / max(time.monotonic() - self._asked_at, 1e-3)
        steps = min(round(steps_a_second * _BETWEEN_QUESTIONS), 2 * self._steps_since_question)
        self._steps_between_questions = collective.broadcast_from_rank_zero(
            max(steps, 1), self._device
        )
        self._steps_since_question = 0
        self._asked_at = time.monotonic()
