"""A small real network that finds what is dark."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper


def small_network(path, size=(96, 128), channels_last=False, level=0.3):
    """Its outputs are logits, probabilities, and two classes' logits."""
    weights = np.zeros((1, 3, 5, 5), np.float32)
    weights[0, 1] = -8 / 25
    constants = {"weights": weights, "bias": np.float32([8 * level])}
    nodes = [
        helper.make_node(
            "Transpose",
            ["picture"],
            ["planes"],
            perm=[0, 3, 1, 2] if channels_last else [0, 1, 2, 3],
        ),
        helper.make_node("Conv", ["planes", "weights", "bias"], ["logits"], pads=[2] * 4),
        helper.make_node("Sigmoid", ["logits"], ["chances"]),
        helper.make_node("Neg", ["logits"], ["skin"]),
        helper.make_node("Concat", ["skin", "logits"], ["classes"], axis=1),
    ]
    shape = ["n", *size, 3] if channels_last else ["n", 3, *size]
    graph = helper.make_graph(
        nodes,
        "dark",
        [helper.make_tensor_value_info("picture", TensorProto.FLOAT, shape)],
        [
            helper.make_tensor_value_info(name, TensorProto.FLOAT, None)
            for name in ("logits", "chances", "classes")
        ],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    onnx.save(
        helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), path
    )
    return path
