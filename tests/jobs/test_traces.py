"""A bug costs one line, which names the log with its traceback."""

import re
import socket
from pathlib import Path

import pytest

from factory.basics import timing
from factory.cluster import plugins
from factory.distortions.custom import register_distortion
from jobs.cli import main
from models.training import launch
from tests.gate import shipment_that
from tests.support import options, run, write_photographs

TIME = (
    r"the workers' time, .*: reading (\d+)%, codecs (\d+)%, metrics (\d+)%, waiting (\d+)%, writing"
)


def log_named_in(line):
    return Path(re.search(r"; see (\S+\.log)$", line)[1]).read_text()


@pytest.mark.usefixtures("bucket")
def test_a_plugins_bug_names_a_log_without_secrets(tmp_path, monkeypatch):
    def buggy(image, amount, rng):
        import os

        secret = os.environ["AWS_SECRET_ACCESS_KEY"]
        raise KeyError(f"{secret} at https://ann:password@host/a?signature=abc")

    register_distortion("buggy", buggy, [1, 2])
    recipe = tmp_path / "r.toml"
    recipe.write_text('[[chains]]\nsteps = [{ distortion = "buggy" }]')
    photos = write_photographs(tmp_path / "in", [0])
    arguments = "build", photos, tmp_path / "set", "--recipe", recipe, "--workers", 1
    quiet = run(*arguments, status=1).stderr
    (line,) = (line for line in quiet.splitlines() if "KeyError" in line)
    log = log_named_in(line)
    assert f"{tmp_path}/set/state/logs/" in line
    assert all(part in log for part in ("in buggy", "photo 0.png", socket.gethostname()))
    assert "Traceback" not in quiet
    verbose = run(*arguments, "--verbose", status=1).stderr
    assert "in buggy" in verbose
    assert " at https://host/a" in line
    assert not re.search("test-secret|password|signature=abc", quiet + log + verbose)


@pytest.mark.usefixtures("ray_cluster")
@pytest.mark.slow
def test_a_bug_in_training_names_a_log(built, tmp_path, monkeypatch):
    def add_a_bug():
        from models.training import steps

        steps.take_step = lambda *_: [][0]

    monkeypatch.setattr(plugins, "shipment", lambda: shipment_that(add_a_bug))
    monkeypatch.setattr(launch, "RESTARTS", 1)
    arguments = "--workers", 1, *options(batch_size=2)
    *_, note, line = run("train", built, tmp_path, *arguments, status=1).stderr.splitlines()
    cause = "a worker raised IndexError: list index out of range"
    assert note == f"{cause}; resuming after epoch 0"
    assert line.startswith(f"error: training failed after 1 restart: {cause}; see ")
    assert "in _run_epoch" in log_named_in(line)


def test_every_command_takes_verbose_and_it_ends_with_the_command(tmp_path):
    for command in main.commands.values():
        assert "--verbose" in run(command.name, "--help").stdout
    assert "Traceback" in run("verify", tmp_path, "--verbose", status=1).stderr
    assert "Traceback" not in run("verify", tmp_path, status=1).stderr


def test_both_jobs_say_where_their_time_went(photos, recipe, tmp_path):
    build = "build", photos, tmp_path / "set", "--recipe", recipe, "--sample", 4
    for job in (build, ("score", photos, "--out", tmp_path / "scores.csv")):
        assert re.match(TIME, run(*job).stderr.splitlines()[-1])


def test_time_counts_once_and_for_the_innermost_activity(monkeypatch):
    now = [0]
    monkeypatch.setattr(timing, "time", type("Clock", (), {"monotonic": lambda: now[0]}))

    def slowly():
        for _ in range(2):
            now[0] += 10
            yield

    timing.collect()
    with timing.spent_on("writing"):
        for _ in timing.each_spent_on("codecs", slowly()):
            now[0] += 1
            with timing.spent_on("metrics"):
                now[0] += 100
    assert timing.collect() == {"writing": 2, "codecs": 20, "metrics": 200}
    assert not timing.collect()
