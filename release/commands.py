"""Runs the jobs as a user does, so that what is published is what their commands give."""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from factory.storage import Location
from factory.storage.documents import read_document
from models.training.run_folder import Results, RunFolder

JOBS = Path(__file__).parent.parent / "jobs"


def job(name: str, *arguments: object) -> str:
    command = [sys.executable, str(JOBS / f"{name}.py"), *map(str, arguments)]
    finished = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if finished.returncode:
        sys.exit(finished.returncode)  # it has said why
    return finished.stdout


def timed_job(record: Path, name: str, *arguments: object) -> float:
    """Minutes, over all attempts. A job that has finished before is not run again."""
    if not record.exists():
        record.parent.mkdir(parents=True, exist_ok=True)
        so_far = record.with_suffix(".unfinished")
        started = time.monotonic() - 60 * float(so_far.read_text() if so_far.exists() else 0)
        try:
            print(job(name, *arguments), end="", file=sys.stderr)
        finally:
            so_far.write_text(f"{(time.monotonic() - started) / 60:.1f}")
        so_far.rename(record)
    return float(record.read_text())


def srcc_on_test(run: Path) -> float:
    results = read_document(Results, RunFolder(Location.of(run)).results)
    if not (results and results.test):
        sys.exit(f"{run}: has no test figures")
    return results.test["srcc"]


def evaluated(record: Path, data: Path, method: Path, *options: str) -> dict[str, Any]:
    """The figures for the whole of the data. They are kept in `record`."""
    if not record.exists():
        record.write_text(
            job("evaluate", data, "--method", method, "--split", "all", "--json", *options)
        )
    return json.loads(record.read_text().splitlines()[0])


def as_options(settings: dict[str, Any]) -> list[str]:
    return [part for key in settings for part in ("--set", f"{key}={json.dumps(settings[key])}")]


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print()
