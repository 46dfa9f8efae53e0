import tarfile
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def stored(request, tmp_path, monkeypatch):
    """Each test starts in a copy of what the release in its module's `ARCHIVE` stored."""
    with tarfile.open(Path(__file__).with_name(request.module.ARCHIVE)) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
