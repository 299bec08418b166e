"""A user's own network: fed and read as it was trained, or stopped before the work."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from sled_dask import Settings, segment
from tests.helpers import jaccard
from tests.internals import synthetic_lesion
from tests.method.networks import small_network

RGB = synthetic_lesion(1, 128, 96)[0]


def ending_in(path, steps, kind=TensorProto.FLOAT, **constants):
    """The small network, whose only output is that of the last step."""
    model = onnx.load(small_network(path))
    graph = model.graph
    graph.node.extend(
        helper.make_node(op, taken, [made], **rest) for op, taken, made, rest in steps
    )
    graph.initializer.extend(numpy_helper.from_array(v, name) for name, v in constants.items())
    del graph.output[:]
    graph.output.append(helper.make_tensor_value_info(steps[-1][2], kind, None))
    onnx.save(model, path)
    return path


def mask_by(model, rgb=RGB, **changes):
    return segment(rgb, Settings(method="onnx", model=model, **changes)).mask


SCALED = [("Mul", ["chances", "times"], "scaled", {}), ("Add", ["scaled", "plus"], "map", {})]
ENDINGS = {
    "overshoot": (SCALED, TensorProto.FLOAT, 1.2, -0.1),
    "floats to 255": (SCALED, TensorProto.FLOAT, 255, 0),
    "bytes": (
        [*SCALED, ("Cast", ["map"], "b", {"to": TensorProto.UINT8})],
        TensorProto.UINT8,
        250,
        3,
    ),
    "two booleans": ([("Greater", ["classes", "plus"], "map", {})], TensorProto.BOOL, 0, 0),
    "class numbers": ([("ArgMax", ["classes"], "map", {"axis": 1})], TensorProto.INT64, 0, 0),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_each_kind_of_output_gives_the_same_mask(tmp_path, ending):
    steps, kind, times, plus = ENDINGS[ending]
    model = ending_in(
        tmp_path / "n.onnx", steps, kind, times=np.float32(times), plus=np.float32(plus)
    )
    expected = mask_by(small_network(tmp_path / "plain.onnx"))
    assert jaccard(mask_by(model, model_logits=False), expected) > 0.99
    assert not mask_by(model, RGB * 0 + 250, model_logits=False).any()


def test_the_channels_can_be_given_blue_first(tmp_path):
    model = onnx.load(small_network(tmp_path / "n.onnx", level=-0.5))
    masks = []
    for order, red in (("rgb", 0), ("bgr", 2)):
        weights = np.zeros((1, 3, 5, 5), np.float32)
        weights[0, red] = -0.1
        model.graph.initializer[0].CopyFrom(numpy_helper.from_array(weights, "weights"))
        model.graph.initializer[1].CopyFrom(numpy_helper.from_array(np.float32([2]), "bias"))
        onnx.save(model, tmp_path / f"{order}.onnx")
        masks.append(mask_by(tmp_path / f"{order}.onnx", model_channels=order))
    assert np.array_equal(*masks) and 0.05 < masks[0].mean() < 0.5
    assert not np.array_equal(masks[0], mask_by(tmp_path / "bgr.onnx"))


def test_the_run_says_how_it_feeds_and_reads_the_model(archive, out, tmp_path, client, sled):
    model = small_network(tmp_path / "n.onnx")
    command = ("run", archive, "--out", out, "--method", "onnx", "--model", model)
    said = sled(*command, "--cluster", client.scheduler.address)
    assert "128x96 pixels in RGB, from 0 to 1, less 0.485,0.456,0.406, over 0.229" in said
    assert "output 'logits' is read as logits" in said
    assert "Warning: it has 3 outputs" in said and "logits, chances, classes" in said
    assert "Warning" not in sled(*command, "--model-output", "logits", "--overwrite", "--dry-run")


@pytest.mark.parametrize(
    ("steps", "flags", "remedy"),
    [
        ([("Sigmoid", ["logits"], "map", {})], (), "give --no-model-logits"),
        ([("GlobalAveragePool", ["classes"], "scores", {})], (), "(1, 2, 1, 1), is no map"),
        ([("Flatten", ["classes"], "rows", {"axis": 2})], (), "is no map"),
        (
            [("Identity", ["logits"], "map", {})],
            ("--model-mean", "127.5", "--model-std", "51"),
            "give --model-mean 0.5 --model-std 0.2",
        ),
    ],
)
def test_a_mistake_stops_before_the_work(archive, out, tmp_path, sled, steps, flags, remedy):
    (archive / "images/ISIC_0000000.png").write_text("junk")
    model = ending_in(tmp_path / "n.onnx", steps)
    said = sled(
        "run", archive, "--out", out, "--method", "onnx", "--model", model, *flags, status=2
    )
    assert remedy in said
    assert not out.exists()


@pytest.mark.parametrize("place", [{"location": "w" * 150}, {"all_tensors_to_one_file": False}])
def test_the_digest_covers_every_file_of_weights(tmp_path, place):
    models = []
    for level in (0.3, 0.5):
        path = tmp_path / str(level) / "n.onnx"
        path.parent.mkdir()
        model = onnx.load(small_network(path, level=level))
        onnx.save(model, path, save_as_external_data=True, size_threshold=0, **place)
        models.append(path)
    assert models[0].read_bytes() == models[1].read_bytes()
    assert len({Settings(method="onnx", model=path).model_digest for path in models}) == 2
