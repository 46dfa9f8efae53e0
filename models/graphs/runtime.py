"""Runs graphs in ONNX Runtime, which starts and runs faster than torch on a CPU."""

import os
from pathlib import Path
from typing import Any, Protocol

from factory.basics.process import environment
from factory.images.pixels import Pixels


class Engine(Protocol):
    """Scores without torch. Each call takes one core, and several threads may call at once."""

    def assess(self, image: Pixels) -> tuple[float, list[float]]:
        """Returns the score from 0 to 100, and the severity from 0 to 1 of each of `FAULTS`."""


def session(graph: Any) -> Any:
    """`graph` is a `ModelProto`, or the path of one."""
    # Without this variable, which it reads on import, ONNX Runtime reports its use to Microsoft.
    with environment(ORT_DISABLE_TELEMETRY=os.environ.get("ORT_DISABLE_TELEMETRY", "1")):
        import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    options.enable_mem_pattern = False  # it would keep a plan for every size of image
    content = graph.read_bytes() if isinstance(graph, Path) else graph.SerializeToString()
    return onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
