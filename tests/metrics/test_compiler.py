import os
import re
import shutil
import subprocess
import sys

import pytest

from factory.metrics.kernels import compiler
from tests.support import ROOT, digests

SCORE_AND_COUNT_COMPILATIONS = """
import numpy as np
from numba.core import event
import factory.metrics

images = np.random.default_rng(0).integers(256, size=(40, 176, 192, 3), dtype=np.uint8)
with event.install_recorder("numba:compile") as recorder:
    scorer = factory.metrics.Scorer(images[0])
    print([scorer.score(images[0] // 2 + image // 8) for image in images])
print(factory.__file__, len(recorder.buffer), sep="\\n")
"""


@pytest.mark.slow
def test_a_copy_at_another_path_loads_the_kernels_and_they_round_alike(tmp_path):
    copy = tmp_path / "copy"
    shutil.copytree(ROOT / "factory", copy / "factory", copy_function=shutil.copyfile)
    before = digests(copy)
    command = sys.executable, "-Bc", SCORE_AND_COUNT_COMPILATIONS
    environment = os.environ | {"IQA_FACTORY_CACHE": str(tmp_path / "cache")}
    compiling, loading = (
        subprocess.check_output(command, cwd=folder, env=environment, text=True).splitlines()
        for folder in (ROOT, copy)
    )
    assert int(compiling[2]) > 0
    assert loading == [compiling[0], str(copy / "factory/__init__.py"), "0"]
    assert digests(copy) == before


def test_the_cache_knows_every_file_that_a_kernel_could_take_a_constant_from():
    imported = {
        ROOT / f"{module.replace('.', '/')}.py"
        for file in compiler.sources()
        for module in re.findall(r"^from (factory\.[\w.]+) import", file.read_text(), re.M)
        if file.stem != "compiler"  # it holds no kernel
        if file.parent.name == "kernels" or file.stem in ("definitions", "steerable", "information")
    }
    wanted = {file for file in imported if file.exists()}
    wanted |= {ROOT / "factory/metrics" / name for name in ("steerable.py", "information.py")}
    assert ROOT / "factory/images/pixels.py" in wanted
    assert wanted <= set(compiler.sources())
