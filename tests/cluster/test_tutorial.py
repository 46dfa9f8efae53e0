from pathlib import Path

import pytest

import iqa_factory as iqa
from tests.support import ROOT
from tests.tutorials import commands, in_a_shell

pytestmark = pytest.mark.slow


def test_from_a_laptop_to_a_cluster_and_publish(site, tmp_path, monkeypatch):
    """`site` is the cluster that the first command starts."""
    first, *steps, last = commands("cluster-and-publish")
    assert (first, last) == ("make cluster", "exit")
    monkeypatch.chdir(ROOT)
    for step in steps:
        output = in_a_shell(step.replace(" tutorial/", f" {tmp_path}/"), site.environment)
    assert "scikit-image" in output
    assert len(iqa.Dataset(tmp_path / "downloaded")) == 20
    assert site.store.files.exists("iqa/tutorial/run/results.json")
    # Each node has unpacked the code into a folder of its own.
    folder = Path(site.environment["RAY_AUTH_TOKEN_PATH"]).parent
    assert len(list(folder.glob("ray*/session_latest/runtime_resources/working_dir_files"))) >= 2
