"""The driver's side of a run: it shows the workers' news, and ends each wait for them."""

import time
from concurrent.futures import Future, wait
from contextlib import ExitStack
from typing import Any

from factory.basics.errors import FactoryError
from factory.basics.progress import Advance, Progress
from factory.basics.text import counted, duration
from factory.cluster import demand
from factory.cluster.inbox import GroupState, News, StageProgress
from factory.cluster.waiting import START_SECONDS, STUCK_ADVICE, Wait, stuck_limit

from .forecast import Forecast
from .placement import Placement
from .reporting import TRAINING, ask

_UNTIL_NOTE = 2 / 15  # of the limit for being stuck: by default, two minutes
_FEWER = "; or run the same command with fewer --workers"


def follow(
    outcome: Future[Any], inbox: Any, placement: Placement, progress: Progress
) -> GroupState:
    """Relays the workers' news until Ray Train ends. Raises their error, or at a timeout."""
    workers = counted(placement.workers, "worker")
    for_room = Wait(f"a lost node to be replaced, to have room for {workers}", progress, _FEWER)
    for_start = Wait("the training workers to start", progress, usual=START_SECONDS)
    silence = _Silence(progress)
    forecast = Forecast(progress)
    state = GroupState()
    finished = False
    with _Stages(progress) as stages:
        while not finished:
            finished = bool(wait([outcome], timeout=0.5).done)
            news, state = ask(inbox.collect.remote(), otherwise=(News(), state))
            for stage in news.stages.values():
                stages.show(stage)
            if training := news.stages.get(TRAINING):
                forecast.update(training.done, training.total)
            for note in news.notes:
                progress.note(note)
            if news.error:
                raise news.error
            if not finished:
                is_stopped = not (state.is_running or news.has_progressed)
                lacks_room = is_stopped and not _has_room(placement)
                for_room.check_if(lacks_room)
                for_start.check_if(is_stopped and not lacks_room)
                silence.check_if(not (is_stopped or news.has_progressed))
    return state


def _has_room(placement: Placement) -> bool:
    each = {"CPU": placement.cpus_each} | ({"GPU": 1} if placement.use_gpu else {})
    return demand.room_for(each) >= placement.workers


class _Silence:
    """How long none of the running workers has shown any progress."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._limit = stuck_limit()
        self.check_if(False)

    def check_if(self, is_silent: bool) -> None:
        if not is_silent:
            self._since = time.monotonic()
            self._noted = False
        seconds = time.monotonic() - self._since
        said = f"the training workers have made no progress for {duration(seconds)}"
        if seconds > self._limit:
            raise FactoryError(f"{said} ({STUCK_ADVICE}); the same command resumes the run")
        if seconds > _UNTIL_NOTE * self._limit and not self._noted:
            self._progress.note(f"{said}; waiting up to {duration(self._limit)}")
            self._noted = True


class _Stages(ExitStack):
    """Progress bars. Each opens at its first update, so Ray's start-up does not skew its rate."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress
        self._open = dict[str, tuple[ExitStack, Advance, int]]()

    def show(self, stage: StageProgress) -> None:
        if stage.title not in self._open:
            unit = "steps" if stage.title == TRAINING else "images"
            own = self.enter_context(ExitStack())
            advance = own.enter_context(self._progress.stage(stage.title, stage.total, unit))
            self._open[stage.title] = own, advance, 0
        own, advance, shown = self._open[stage.title]
        if stage.done > shown:
            advance(stage.done - shown)
            self._open[stage.title] = own, advance, stage.done
            if stage.done == stage.total:
                own.close()
