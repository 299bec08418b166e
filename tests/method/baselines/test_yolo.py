"""Networks with the outputs of Ultralytics' segmenters, whose one useful prototype is darkness."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from sled_dask import Settings, segment
from tests.helpers import jaccard

SIDE = 128
PROTOTYPES = 32
#: In the padded picture: left, top, right, bottom, the confidence, and the prototype's weight.
DETECTIONS = [
    (8, 36, 60, 92, 0.9, 1),
    (9, 36, 60, 92, 0.8, -1),  # A duplicate, which would add the skin.
    (68, 36, 120, 92, 0.2, 1),
]


def segmenter(path, is_final, side, names=None):
    rows = np.zeros((200, (6 if is_final else 4 + 2) + PROTOTYPES), np.float32)
    for row, (left, top, right, bottom, confidence, weight) in zip(rows, DETECTIONS, strict=False):
        middle = (left + right) / 2, (top + bottom) / 2, right - left, bottom - top
        row[:7] = (
            (left, top, right, bottom, confidence * (weight > 0), 0, weight)
            if is_final
            else (*middle, 0, confidence, weight)
        )
    table = (rows if is_final else rows.T)[None]
    weights = np.zeros((PROTOTYPES, 3, 4, 4), np.float32)
    weights[0, 0] = -1
    constants = {"table": table, "weights": weights, "bias": np.full(PROTOTYPES, 8, np.float32)}
    graph = helper.make_graph(
        [
            helper.make_node("Identity", ["table"], ["output0"]),
            helper.make_node("Conv", ["images", "weights", "bias"], ["output1"], strides=[4, 4]),
        ],
        "segmenter",
        [helper.make_tensor_value_info("images", TensorProto.FLOAT, [1, 3, side, side])],
        [
            helper.make_tensor_value_info("output0", TensorProto.FLOAT, table.shape),
            helper.make_tensor_value_info("output1", TensorProto.FLOAT, [1, PROTOTYPES, "h", "w"]),
        ],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    about = {"task": "segment", "names": str(dict(enumerate(names)))} if names else {}
    helper.set_model_props(model, about | {"imgsz": f"[{SIDE}, {SIDE}]"})
    onnx.save(model, path)
    return str(path)


@pytest.mark.parametrize(("is_final", "side"), [(False, SIDE), (True, SIDE), (False, "open")])
def test_only_sure_detections_are_lesion_where_the_photograph_has_them(tmp_path, is_final, side):
    y, x = np.indices((256, 512))
    left, right = (np.hypot(x - middle, y - 128) < 80 for middle in (136, 376))
    picture = np.where(left | right, 40, 215).astype(np.uint8)
    settings = Settings(method="onnx", model=segmenter(tmp_path / "best.onnx", is_final, side))
    assert jaccard(segment(picture, settings).mask, left) > 0.95


@pytest.mark.parametrize(
    ("is_final", "names"), [(False, ["mole", "ruler"]), (True, ["ruler", "mole"])]
)
def test_a_detected_ruler_is_no_lesion(tmp_path, is_final, names):
    y, x = np.indices((256, 512))
    picture = np.where(np.hypot(x - 136, y - 128) < 80, 40, 215).astype(np.uint8)
    for order, is_lesion in ((names, False), (names[::-1], True)):
        model = segmenter(tmp_path / f"{order[0]}.onnx", is_final, SIDE, order)
        assert segment(picture, Settings(method="onnx", model=model)).mask.any() == is_lesion


def semantic_model(path, names, classes):
    """Its map has `classes` where the red, from 0 to 1, is dark, middling and light."""
    constants = {"zero": np.int64(0), "three": np.float32(2.99), "classes": np.uint8(classes)}
    graph = helper.make_graph(
        [
            helper.make_node("Gather", ["images", "zero"], ["red"], axis=1),
            helper.make_node("Mul", ["red", "three"], ["level"]),
            helper.make_node("Cast", ["level"], ["place"], to=TensorProto.INT64),
            helper.make_node("Gather", ["classes", "place"], ["output0"]),
        ],
        "semantic",
        [helper.make_tensor_value_info("images", TensorProto.FLOAT, [1, 3, SIDE, SIDE])],
        [helper.make_tensor_value_info("output0", TensorProto.UINT8, [1, SIDE, SIDE])],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    helper.set_model_props(model, {"task": "semantic", "names": str(dict(enumerate(names)))})
    onnx.save(model, path)
    return str(path)


@pytest.mark.parametrize(
    ("names", "classes"),
    [
        (["lesion"], [1, 0, 0]),
        (["lesion", "ruler", "background"], [0, 1, 2]),
        (["other", "ruler", "naevus"], [2, 1, 0]),
    ],
)
def test_a_semantic_model_is_fed_and_read_as_ultralytics_does(tmp_path, names, classes):
    y, x = np.indices((256, 512))
    lesion, ruler = (np.hypot(x - middle, y - 128) < 80 for middle in (136, 376))
    picture = np.select([lesion, ruler], [40, 128], 215).astype(np.uint8)
    settings = Settings(method="onnx", model=semantic_model(tmp_path / "best.onnx", names, classes))
    assert jaccard(segment(picture, settings).mask, lesion) > 0.93
