"""Get DINOv2's weights (Oquab et al., 2023), and write the network as an ONNX graph."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from huggingface_hub import hf_hub_download
from onnx import TensorProto, helper, numpy_helper
from safetensors import SafetensorError
from safetensors.numpy import load_file

from sled_dask._util.errors import UsageError
from sled_dask.method.prepare import BACKBONE_SIZE

FILES = ("config.json", "model.safetensors")
#: The default backbone is pinned, so that the same examples always give the same model.
REVISIONS = {"facebook/dinov2-small": "ed25f3a31f01632728cabb09d1542f84ab7b0056"}
#: The tokens are taken at these shares of the depth: after layers 6 and 9 of 12.
DEPTHS = (0.5, 0.75)
_NOTICE = """\
backbone.onnx is made from the weights of {name}. They were cut to the first layers, fitted to one
size of picture and rounded to 8 bits. DINOv2 is copyright Meta Platforms, Inc. and affiliates, and
is licensed under the Apache License, Version 2.0, which follows.

"""
OPSET = 20
IR_VERSION = 9
#: Weights take 7 of their 8 bits. With all 8, sums overflow on processors without VNNI.
LARGEST_WEIGHT = 63
#: A tensor's name, or a constant.
Operand = str | np.ndarray
EPSILON = 1e-6


def backbone_graph(source: str) -> bytes:
    config_path, weights_path = (_file(source, name) for name in FILES)
    try:
        config = json.loads(config_path.read_bytes())
        weights = Dinov2Weights(_tensors(weights_path), config["num_attention_heads"])
        layers = [max(1, round(depth * config["num_hidden_layers"])) for depth in DEPTHS]
        width, height = BACKBONE_SIZE
        grid = height // config["patch_size"], width // config["patch_size"]
        if config["model_type"] != "dinov2" or width % config["patch_size"]:
            raise ValueError(
                f"it is {config['model_type']}, with patches of {config['patch_size']}"
            )
        return as_onnx(weights, grid, layers)
    except (KeyError, TypeError, ValueError, SafetensorError) as error:
        raise UsageError(f"{source}: is damaged, or is no DINOv2 ({error})") from error


def _tensors(path: Path) -> dict[str, np.ndarray]:
    """Load the weights as float32, less the prefix that a checkpoint with its own head adds."""
    return {
        name.removeprefix("dinov2."): values.astype(np.float32)
        for name, values in load_file(path).items()
    }


def public_name(source: str) -> str:
    """Name the backbone without its local path, since a model is passed on to others."""
    return Path(source).resolve().name if Path(source).is_dir() else source


def notice(source: str) -> str:
    licence = resources.files(__package__).joinpath("Apache-2.0.txt").read_text()
    return _NOTICE.format(name=public_name(source)) + licence


def _file(source: str, name: str) -> Path:
    if Path(source).is_dir():
        if not Path(source, name).is_file():
            raise UsageError(f"{source}: holds no {name}")
        return Path(source, name)
    if not re.fullmatch(r"\w[\w.-]*/[\w.-]+", source):
        raise UsageError(f"{source}: there is no such folder")
    try:
        return Path(hf_hub_download(source, name, revision=REVISIONS.get(source)))
    except Exception as error:  # It passes on those of its HTTP library.
        raise UsageError(
            f"{source} is no folder, and could not be downloaded from Hugging Face "
            f"({str(error).partition(chr(10))[0]}). Put its {' and '.join(FILES)} into a folder, "
            "and give that as --backbone"
        ) from error


class OnnxGraph:
    def __init__(self, in_8_bits: bool) -> None:
        self.in_8_bits = in_8_bits
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def add(self, operator: str, *operands: Operand, **attributes: Any) -> str:
        return self.add_several(operator, 1, *operands, **attributes)[0]

    def add_several(
        self, operator: str, outputs: int, *operands: Operand, **attributes: Any
    ) -> list[str]:
        inputs = [self._named(operand) for operand in operands]
        names = [f"{operator}_{len(self.nodes)}_{place}" for place in range(outputs)]
        self.nodes.append(helper.make_node(operator, inputs, names, **attributes))
        return names

    def linear(self, values: str, weights: np.ndarray, bias: np.ndarray) -> str:
        """Add a linear layer. `weights` are (outputs, inputs), as PyTorch keeps them."""
        if not self.in_8_bits:
            return self.add("Add", self.add("MatMul", values, weights.T), bias)
        steps = np.abs(weights).max(axis=1).clip(1e-12) / LARGEST_WEIGHT
        whole = np.rint(weights.T / steps).astype(np.int8)
        levels, step, zero = self.add_several("DynamicQuantizeLinear", 3, values)
        product = self.add("MatMulInteger", levels, whole, zero)
        floats = self.add("Cast", product, to=TensorProto.FLOAT)
        return self.add("Add", self.add("Mul", floats, self.add("Mul", step, steps)), bias)

    def serialised(self, taken: str, shape: tuple[int, ...], given: str) -> bytes:
        inputs = [helper.make_tensor_value_info(taken, TensorProto.FLOAT, shape)]
        outputs = [helper.make_tensor_value_info(given, TensorProto.FLOAT, None)]
        graph = helper.make_graph(self.nodes, "backbone", inputs, outputs, self.constants)
        opsets = [helper.make_opsetid("", OPSET)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION)
        return bytes(model.SerializeToString())

    def _named(self, operand: Operand) -> str:
        if isinstance(operand, str):
            return operand
        name = f"constant_{len(self.constants)}"
        values = operand.astype(np.float32) if operand.dtype.kind == "f" else operand
        self.constants.append(numpy_helper.from_array(values, name))
        return name


class Dinov2Weights(NamedTuple):
    tensors: Mapping[str, np.ndarray]
    heads: int


def as_onnx(
    weights: Dinov2Weights, grid: tuple[int, int], layers: Sequence[int], in_8_bits: bool = True
) -> bytes:
    """Build the graph from a picture of `grid` patches to their tokens after each of `layers`."""
    network = _Network(weights, OnnxGraph(in_8_bits))
    graph = network.graph
    tokens = network.embedded("picture", grid)
    taps = []
    for layer in range(max(layers)):
        tokens = network.block(tokens, f"encoder.layer.{layer}")
        if layer + 1 in layers:
            taps.append(network.standardised(tokens))
    of_patches = graph.add(
        "Gather", graph.add("Concat", *taps, axis=1), 1 + np.arange(math.prod(grid))
    )
    output = graph.add("Reshape", of_patches, np.array([*grid, -1]))
    shape = (1, 3, grid[0] * network.patch, grid[1] * network.patch)
    return graph.serialised("picture", shape, output)


class _Network:
    """A builder of DINOv2's layers. Tokens are (count, width); the first is the class token."""

    def __init__(self, weights: Dinov2Weights, graph: OnnxGraph) -> None:
        self.tensors, self.heads = weights
        self.graph = graph
        self.projection = self._pair("embeddings.patch_embeddings.projection")
        self.width, _, self.patch, _ = self.projection[0].shape

    def embedded(self, picture: str, grid: tuple[int, int]) -> str:
        add = self.graph.add
        planes = add("Conv", picture, *self.projection, strides=[self.patch] * 2)
        patches = add("Transpose", add("Reshape", planes, np.array([self.width, -1])))
        tokens = add("Concat", self.tensors["embeddings.cls_token"][0], patches, axis=0)
        return add("Add", tokens, self._positions(grid))

    def block(self, tokens: str, name: str) -> str:
        add = self.graph.add
        attended = self._attention(self._normalised(tokens, f"{name}.norm1"), f"{name}.attention")
        change = self._scaled(attended, f"{name}.attention.output.dense", f"{name}.layer_scale1")
        tokens = add("Add", tokens, change)
        normalised = self._normalised(tokens, f"{name}.norm2")
        hidden = add("Gelu", self.graph.linear(normalised, *self._pair(f"{name}.mlp.fc1")))
        return add("Add", tokens, self._scaled(hidden, f"{name}.mlp.fc2", f"{name}.layer_scale2"))

    def standardised(self, tokens: str) -> str:
        return self.graph.add("LayerNormalization", tokens, np.ones(self.width), epsilon=EPSILON)

    def _positions(self, grid: tuple[int, int]) -> np.ndarray:
        """Resize the position embeddings, which were learnt for a larger square, to `grid`."""
        stored = self.tensors["embeddings.position_embeddings"][0]
        side = math.isqrt(len(stored) - 1)
        planes = stored[1:].T.reshape(self.width, side, side)
        resized = [cv2.resize(plane, grid[::-1], interpolation=cv2.INTER_CUBIC) for plane in planes]
        return np.vstack([stored[:1], np.reshape(resized, (self.width, -1)).T])

    def _attention(self, tokens: str, name: str) -> str:
        add = self.graph.add
        depth = self.width // self.heads
        pairs = [self._pair(f"{name}.attention.{part}") for part in ("query", "key", "value")]
        together = self.graph.linear(tokens, *map(np.concatenate, zip(*pairs, strict=True)))
        by_head = add("Reshape", together, np.array([-1, 3 * self.heads, depth]))
        stacked = add("Transpose", by_head, perm=[1, 0, 2])
        queries, keys, values = self.graph.add_several("Split", 3, stacked, num_outputs=3)
        likeness = add("MatMul", queries, add("Transpose", keys, perm=[0, 2, 1]))
        shares = add("Softmax", add("Mul", likeness, np.array(depth**-0.5)))
        mixed = add("Transpose", add("MatMul", shares, values), perm=[1, 0, 2])
        return add("Reshape", mixed, np.array([-1, self.width]))

    def _normalised(self, tokens: str, name: str) -> str:
        return self.graph.add("LayerNormalization", tokens, *self._pair(name), epsilon=EPSILON)

    def _scaled(self, tokens: str, name: str, scale_name: str) -> str:
        """Add a linear layer, with the layer scale that follows it folded in."""
        weights, bias = self._pair(name)
        scale = self.tensors[f"{scale_name}.lambda1"]
        return self.graph.linear(tokens, scale[:, None] * weights, scale * bias)

    def _pair(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        return self.tensors[f"{name}.weight"], self.tensors[f"{name}.bias"]
