import shutil
import subprocess
import sys

from factory.metrics import Scorer
from tests.support import ROOT, digests, photograph

COUNT_COMPILATIONS = """
import numpy as np
from numba.core import event
import factory.metrics

image = np.zeros((176, 176, 3), np.uint8)
with event.install_recorder("numba:compile") as recorder:
    factory.metrics.Scorer(image).score(image)
print(factory.__file__, len(recorder.buffer))
"""


def test_a_copy_at_another_path_compiles_nothing_and_is_not_written_to(tmp_path):
    Scorer(photograph()).score(photograph())
    shutil.copytree(ROOT / "factory", tmp_path / "factory", copy_function=shutil.copyfile)
    before = digests(tmp_path)
    output = subprocess.check_output([sys.executable, "-Bc", COUNT_COMPILATIONS], cwd=tmp_path)
    assert output.decode().split() == [str(tmp_path / "factory/__init__.py"), "0"]
    assert digests(tmp_path) == before
