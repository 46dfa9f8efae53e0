"""Runs a tutorial's shell blocks, from top to bottom."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT, run

# The tests take fewer and smaller images, and fewer epochs, than a reader does.
SMALLER = {
    "--sample 48": "--sample 8 --max-side 192",
    "--sample 24": "--sample 4 --max-side 192",
    "--epochs 12": "--epochs 1",
}
COMMAND = re.compile(r"^[^\n]+ <<'END'\n.*?\nEND$|^[^\n]+$", re.MULTILINE | re.DOTALL)


def commands(name):
    page = (ROOT / "docs/tutorials" / f"{name}.md").read_text()
    script = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).replace("\\\n", "")
    for large, small in SMALLER.items():
        script = script.replace(large, small)
    return COMMAND.findall(script)


def in_a_shell(command, environment=os.environ):
    path = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    result = subprocess.run(
        ["bash", "-c", command],
        env={**environment, "PATH": path},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, f"{command}\n{result.stdout}{result.stderr}"
    return result.stdout


def follow(name, monkeypatch):
    """Gives each command's output. Our own commands run in this process."""
    outputs = []
    for command in commands(name):
        if command.startswith("cd "):
            monkeypatch.chdir(command.removeprefix("cd "))
        elif command.startswith("iqa-factory "):
            outputs.append(run(*shlex.split(command)[1:]).stdout)
        else:
            outputs.append(in_a_shell(command))
    return outputs
