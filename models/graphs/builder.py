"""Lets a graph be written as arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from onnx import ModelProto, TensorProto, compose, helper, numpy_helper

OPSET = 18
_IR_VERSION = 8
RUNTIME = "com.microsoft"  # the domain of ONNX Runtime's own operators


@dataclass(frozen=True)
class Value:
    graph: "Graph"
    name: str

    def op(self, kind: str, *others: Any, **attributes: Any) -> "Value":
        return self.graph.node(kind, self, *others, **attributes)

    def __add__(self, other: Any) -> "Value":
        return self.op("Add", other)

    def __sub__(self, other: Any) -> "Value":
        return self.op("Sub", other)

    def __mul__(self, other: Any) -> "Value":
        return self.op("Mul", other)

    def __truediv__(self, other: Any) -> "Value":
        """Between integers, this is the whole quotient."""
        return self.op("Div", other)

    def __abs__(self) -> "Value":
        return self.op("Abs")

    def clip(self, low: float, high: float) -> "Value":
        return self.op("Clip", low, high)

    def floats(self) -> "Value":
        return self.op("Cast", to=TensorProto.FLOAT)

    def side(self, axis: int) -> "Value":
        """The length of an axis, as a list of one number."""
        return self.op("Shape", start=axis, end=axis + 1)

    def mean(self, *axes: int) -> "Value":
        return self.op("ReduceMean", list(axes), keepdims=0)


class Graph:
    """Python's floats become float32 constants, and its integers int64 ones."""

    def __init__(self) -> None:
        self._nodes: list[Any] = []
        self._constants: list[TensorProto] = []
        self._inputs: list[Any] = []

    def input(self, name: str, dtype: type, shape: Sequence[int | str]) -> Value:
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        self._inputs.append(helper.make_tensor_value_info(name, kind, shape))
        return Value(self, name)

    def node(self, kind: str, *inputs: Any, **attributes: Any) -> Value:
        name = f"{kind}{len(self._nodes)}"
        self._nodes.append(
            helper.make_node(kind, list(map(self._named, inputs)), [name], **attributes)
        )
        return Value(self, name)

    def call(self, model: ModelProto, argument: Value) -> Value:
        """Inlines a model of one input and one output."""
        inner = compose.add_prefix(model, f"inner{len(self._nodes)}/").graph
        self._nodes.append(helper.make_node("Identity", [argument.name], [inner.input[0].name]))
        self._nodes += inner.node
        self._constants += inner.initializer
        return Value(self, inner.output[0].name)

    def joined(self, parts: list[Any], axis: int = 0) -> Value:
        return self.node("Concat", *parts, axis=axis)

    def finished(self, outputs: dict[str, tuple[Value, list[int]]]) -> ModelProto:
        """`outputs` gives each name its value and its shape."""
        described = []
        for name, (value, shape) in outputs.items():
            self._nodes.append(helper.make_node("Identity", [value.name], [name]))
            described.append(helper.make_tensor_value_info(name, TensorProto.FLOAT, shape))
        graph = helper.make_graph(self._nodes, "quality", self._inputs, described, self._constants)
        opsets = [helper.make_opsetid("", OPSET)]
        if any(node.domain == RUNTIME for node in self._nodes):
            opsets.append(helper.make_opsetid(RUNTIME, 1))
        return helper.make_model(
            graph, opset_imports=opsets, ir_version=_IR_VERSION, producer_name="iqa-factory"
        )

    def _named(self, operand: Any) -> str:
        if operand is None or isinstance(operand, Value):
            return operand.name if operand else ""
        array = np.asarray(operand)
        if array.dtype != np.int8:
            array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        self._constants.append(numpy_helper.from_array(array, f"constant{len(self._constants)}"))
        return self._constants[-1].name
