"""A small real network that finds what is dark."""

import json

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


def tiny_backbone(folder, width=16):
    """A DINOv2 with random weights."""
    from safetensors.numpy import save_file

    shapes = {
        "embeddings.cls_token": (1, 1, width),
        "embeddings.position_embeddings": (1, 17, width),
        "embeddings.patch_embeddings.projection.weight": (width, 3, 14, 14),
        "embeddings.patch_embeddings.projection.bias": (width,),
    }
    linear = [f"attention.attention.{part}" for part in ("query", "key", "value")]
    linear += ["attention.output.dense", "mlp.fc1", "mlp.fc2"]
    for layer in (f"encoder.layer.{number}" for number in range(3)):
        shapes |= {f"{layer}.{name}.weight": (width, width) for name in linear}
        shapes |= {f"{layer}.{name}.bias": (width,) for name in (*linear, "norm1", "norm2")}
        vectors = ("norm1.weight", "norm2.weight", "layer_scale1.lambda1", "layer_scale2.lambda1")
        shapes |= {f"{layer}.{name}": (width,) for name in vectors}
    rng = np.random.default_rng(0)
    tensors = {name: rng.normal(0, 0.3, shape).astype(np.float32) for name, shape in shapes.items()}
    folder.mkdir()
    save_file(tensors, folder / "model.safetensors")
    config = {
        "model_type": "dinov2",
        "num_attention_heads": 2,
        "num_hidden_layers": 3,
        "patch_size": 14,
    }
    (folder / "config.json").write_text(json.dumps(config))
    return folder
