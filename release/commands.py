"""Runs the jobs as a user does, so that what is published is what their commands give."""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

JOBS = Path(__file__).parent.parent / "jobs"


def job(name: str, *arguments: object) -> str:
    command = [sys.executable, str(JOBS / f"{name}.py"), *map(str, arguments)]
    finished = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if finished.returncode:
        sys.exit(finished.returncode)  # it has said why
    return finished.stdout


def timed_job(record: Path, name: str, *arguments: object) -> float:
    """Minutes. A job that has finished before is not run again."""
    if not record.exists():
        started = time.monotonic()
        print(job(name, *arguments), end="", file=sys.stderr)
        record.parent.mkdir(parents=True, exist_ok=True)
        record.write_text(f"{(time.monotonic() - started) / 60:.1f}")
    return float(record.read_text())


def evaluated(record: Path, data: Path, *methods: object) -> list[dict[str, Any]]:
    """One record a method, for the whole of the data. They are kept in a file, too."""
    if not record.exists():
        chosen = (part for method in methods for part in ("--method", method))
        record.write_text(job("evaluate", data, *chosen, "--json"))
    lines = map(json.loads, record.read_text().splitlines())
    return [line for line in lines if line["subset"] in ("all", "test")]


def as_options(settings: dict[str, Any]) -> list[str]:
    return [part for key in settings for part in ("--set", f"{key}={json.dumps(settings[key])}")]


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print()
