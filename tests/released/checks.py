"""What must hold for the datasets of several releases."""

from pathlib import Path

import pytest

from factory import Dataset
from factory.images.pixels import checksum
from tests.support import digests, run, write_photographs


def assert_whole(name, count):
    run("verify", name)
    samples = list(Dataset(name).samples())
    assert len(samples) == count
    assert all(checksum(image) == label["checksum"] for image, label in samples)


def assert_stays_and_grows(sample):
    build = "build", "photos", "camera", "--recipe", "camera", "--sample", sample
    before = Dataset("camera").labels().to_pylist()
    files = digests(Path("camera"))
    run(*build)
    assert digests(Path("camera")) == files
    write_photographs(Path("photos"), [4])
    run(*build)
    after = {row["key"]: row for row in Dataset("camera").labels().to_pylist()}
    assert len(after) == len(before) + sample
    for row in before:
        # The labels are computed again, and NumPy's power rounds otherwise with AVX-512.
        assert after[row["key"]] == row | {"sqb": pytest.approx(row["sqb"], rel=1e-14)}
    run("verify", "camera")
