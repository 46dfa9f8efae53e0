"""Turns a run of `resnet18` into the two files that ship: its weights, and its quantised graph."""

import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import onnx
from onnxruntime import quantization

import iqa_factory as iqa
import models
from factory.images.pixels import Pixels
from factory.storage import Location
from models.files.model_file import read_model, shipped_file
from models.files.tensor_files import parse_tensors, write_tensors
from models.graphs.shipped import GRAPH, NAME, GraphEngine, feed
from models.graphs.traced import traced
from models.parts.borders import as_scored

MOST_CHANGE = 1.5  # points of the score, on any of the checked images
_MOST_FAULT_CHANGE = 5
_CALIBRATED_ON = 48  # images of each dataset
_CHECKED_ON = 80


def ship(run: Path, datasets: Sequence[Path]) -> None:
    file = read_model(run)
    del file.description.data["location"]  # a folder of this machine's
    weights = parse_tensors(file.content)
    halved = {name: value.half() if value.ndim > 1 else value for name, value in weights.items()}
    write_tensors(Location.of(shipped_file(NAME)), halved, file.description)
    GRAPH.unlink(missing_ok=True)
    model = models.load(shipped_file(NAME), use_gpu=False)
    calibration = _sample(datasets, "train", _CALIBRATED_ON, model.max_side)
    checked = _sample(datasets, "validation", _CHECKED_ON, model.max_side)
    onnx.save(quantised(model, calibration, checked), GRAPH)


def quantised(
    model: models.TrainedModel, calibration: Sequence[Pixels], checked: Sequence[Pixels]
) -> onnx.ModelProto:
    """The graph with the fewest leading convolutions in floats that keeps the scores."""
    graph = traced(model.network.module)
    for node in graph.graph.node:  # they hold stack traces, with this machine's paths
        del node.metadata_props[:]

    def outputs(candidate: onnx.ModelProto) -> np.ndarray:
        assessed = map(GraphEngine(candidate, model.description.mapping).assess, checked)
        return np.array([[score, *np.multiply(faults, 100)] for score, faults in assessed])

    exact = outputs(graph)
    for kept in (0, 1, 5, 10, 15):  # the first layer, and then whole stages; more exceeds 25 MB
        candidate = _in_integers(graph, _body_after(kept, graph), calibration)
        scores, faults = np.hsplit(np.abs(outputs(candidate) - exact), [1])
        print(
            f"with {kept} convolutions in floats, the scores move by {scores.mean():.2f} on "
            f"average and by {scores.max():.2f} at most, and the faults by {faults.max():.2f}",
            file=sys.stderr,
        )
        if scores.max() <= MOST_CHANGE and faults.max() <= _MOST_FAULT_CHANGE:
            return candidate
    raise SystemExit(f"error: no quantised graph keeps the scores within {MOST_CHANGE}")


def _body_after(kept: int, graph: onnx.ModelProto) -> list[str]:
    """The body's nodes after that many convolutions. In 8 bits, the heads would give ties."""
    nodes = list(graph.graph.node)
    convolutions = [node for node in nodes if node.op_type == "Conv"]
    convolved = {node.output[0] for node in convolutions}
    return [
        node.name
        for node in nodes[nodes.index(convolutions[kept]) :]
        if node.op_type in ("Conv", "Relu", "MaxPool") or convolved.intersection(node.input)
    ]


class _Images(quantization.CalibrationDataReader):
    def __init__(self, images: Iterable[Pixels]) -> None:
        self._feeds = map(feed, images)

    def get_next(self) -> dict[str, np.ndarray] | None:
        return next(self._feeds, None)


def _in_integers(
    graph: onnx.ModelProto, nodes: list[str], calibration: Sequence[Pixels]
) -> onnx.ModelProto:
    with tempfile.TemporaryDirectory() as folder:
        source, result = (Path(folder, name) for name in ("floats.onnx", "integers.onnx"))
        onnx.save(graph, source)
        quantization.quantize_static(
            source,
            result,
            _Images(calibration),
            op_types_to_quantize=["Conv", "Add", "Relu", "MaxPool"],
            nodes_to_quantize=nodes,
            per_channel=True,
            reduce_range=True,  # without VNNI, sums of 8-bit weights' products would saturate
            activation_type=quantization.QuantType.QUInt8,
        )
        return onnx.load(result)


def _sample(datasets: Sequence[Path], split: str, count: int, max_side: int) -> list[Pixels]:
    rng = np.random.default_rng(0)
    images = []
    for dataset in map(iqa.Dataset, datasets):
        labels = dataset.labels(split)
        rows = labels.take(rng.permutation(len(labels))[:count]).to_pylist()
        images += [as_scored(dataset.image(row), max_side, True) for row in rows]
    return images
