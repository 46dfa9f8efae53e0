"""Which item gets a further worker, and which is stuck, on a clock that the tests turn."""

from collections import Counter, deque

import pytest
from hypothesis import given
from hypothesis import strategies as st

from factory.cluster.outcomes import Failure
from factory.cluster.pulse import Pulse
from factory.cluster.schedule import TRIES, Schedule

LIMIT = 900


def with_a_straggler(peers=3, seconds=2):
    schedule = Schedule(deque(range(peers + 1)), LIMIT)
    for _ in range(peers):
        schedule.end(schedule.start(0, is_again=False), "done", seconds)
    return schedule, schedule.start(0, is_again=False)


def review(schedule, now, size=2):
    notes = []
    return schedule.review(now, size, lambda item, text: notes.append(text)), notes


@pytest.mark.parametrize(
    ("peers", "seconds", "now", "size", "is_doubled"),
    [
        (3, 2, 31, 2, True),
        (3, 2, 29, 2, False),  # a second worker would take about as long to start
        (3, 100, 499, 2, False),
        (3, 100, 501, 2, True),
        (0, 2, 10_000, 2, False),  # there is nothing to compare it with
        (3, 2, 10_000, 1, False),  # it makes progress, and no worker is free
    ],
)
def test_a_slow_item_gets_a_free_worker(peers, seconds, now, size, is_doubled):
    schedule, _ = with_a_straggler(peers, seconds)
    stuck, notes = review(schedule, now, size)
    assert (stuck, len(notes), schedule.waiting) == ([], is_doubled, is_doubled)


def test_an_item_that_makes_progress_is_doubled_once_and_never_fails():
    schedule, first = with_a_straggler()
    review(schedule, 31)
    second = schedule.start(31, is_again=True)
    assert review(schedule, 10**6, size=64) == ([], [])
    # The second may fail only because there are two, for example for lack of memory.
    assert not schedule.end(second, Failure("too large"), 10**6)
    assert review(schedule, 10**7, size=64) == ([], [])
    assert schedule.end(first, "done", 10**7)


@pytest.mark.parametrize(
    ("peers", "pulse", "is_stalled", "is_stuck"),
    [
        (3, Pulse(quiet=59, idle=59), False, False),
        (3, Pulse(quiet=61, idle=0), True, False),
        (0, Pulse(quiet=899, idle=0), False, False),
        (0, Pulse(quiet=61, idle=61), True, False),
        (0, Pulse(quiet=899, idle=None), True, False),
        (3, Pulse(quiet=299, idle=299), True, False),
        (3, Pulse(quiet=301, idle=301), True, True),
        (3, Pulse(quiet=899, idle=0), True, False),
        (3, Pulse(quiet=901, idle=0), True, True),
    ],
)
def test_a_quiet_item_gets_a_spare_worker_and_much_later_fails(peers, pulse, is_stalled, is_stuck):
    schedule, attempt = with_a_straggler(peers)
    attempt.pulse = pulse
    stuck, notes = review(schedule, pulse.quiet, size=1)
    assert (len(schedule.stalled), len(notes), len(stuck)) == (is_stalled, is_stalled, is_stuck)


def test_slow_peers_lengthen_the_limit_and_other_kinds_of_item_are_no_peers():
    schedule, attempt = with_a_straggler(seconds=1000)
    attempt.pulse = Pulse(quiet=4999, idle=4999)
    assert review(schedule, 4999) == ([], [])
    schedule, attempt = with_a_straggler()
    attempt.task.item = "a shard, after some listings"
    assert review(schedule, 4999) == ([], [])


@given(
    st.lists(st.lists(st.sampled_from([1, 50, 2000, "crash", "hang"]), min_size=3), max_size=8),
    st.integers(1, 4),
)
def test_each_item_ends_once_and_fails_only_if_every_try_does(scripts, size):
    """A script says what each try of its item does: takes so many seconds, crashes or hangs."""
    schedule = Schedule(deque(range(len(scripts))), LIMIT)
    tries = Counter()
    does = {}
    results = []
    now = 0
    while schedule.waiting or schedule.running:
        while schedule.waiting and len(schedule.running) - len(schedule.stalled) < size:
            attempt = schedule.start(now, is_again=bool(schedule.again))
            does[attempt] = scripts[attempt.task.item][tries[attempt.task.item]]
            tries[attempt.task.item] += 1
        now += 25
        assert now < 10**6
        for attempt in schedule.running:
            quiet = (now - attempt.started) * (does[attempt] == "hang")
            attempt.pulse = Pulse(quiet, quiet)
        stuck, _ = review(schedule, now, size)
        for attempt in list(schedule.running):
            fails = attempt in stuck or does[attempt] == "crash"
            ends = fails or (does[attempt] != "hang" and now >= attempt.started + does[attempt])
            outcome = Failure("", is_retryable=True) if fails else "done"
            if ends and attempt in schedule.running and schedule.end(attempt, outcome, now):
                results.append((attempt.task.item, not fails))
    can_end = [bool({1, 50, 2000} & set(script[:TRIES])) for script in scripts]
    assert sorted(results) == list(enumerate(can_end))
    assert max(tries.values(), default=0) <= TRIES
