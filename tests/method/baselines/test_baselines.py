import importlib.util
import shutil
import subprocess
import sys

import numpy as np
import onnxruntime
import pytest

from sled_dask import ImageError, Settings, UsageError, run_job, segment
from sled_dask.method.baselines.saliency_cce import name_chances, valley
from sled_dask.method.baselines.sp_merging import merged
from tests.helpers import jaccard, make_archive, pixels, record_in
from tests.internals import describe, synthetic_lesion
from tests.method.networks import small_network
from tests.method.test_hard_pictures import FAIR, LESION, picture

RGB = synthetic_lesion(3, 128, 96)[0]
SGSCN = """
import hashlib, time
import numpy as np
from sled_dask import Settings, segment
from sled_dask.cluster.tasks import use_one_thread
from sled_dask.dataset.synthetic import synthetic_lesion
from sled_dask.method.baselines import sgscn
sgscn.WIDTH, sgscn.HEIGHT = 48, 36
rgb, truth = synthetic_lesion(3)
first, again = (segment(rgb, Settings(method="sgscn")) for _ in range(2))
assert np.array_equal(first.scales[0].labels, again.scales[0].labels)
print((first.mask & truth).sum() / (first.mask | truth).sum())
"""


def own_output(model, rgb):
    batch = ((rgb / 255 - (0.485, 0.456, 0.406)) / (0.229, 0.224, 0.225)).transpose(2, 0, 1)[None]
    return (
        onnxruntime.InferenceSession(model).run(["logits"], {"picture": batch.astype("f4")})[0][
            0, 0
        ]
        > 0
    )


@pytest.mark.parametrize(
    ("shape", "changes"),
    [
        ({}, {}),
        ({"channels_last": True}, {}),
        ({"size": ("h", "w")}, {"width": 128, "height": 96}),
        ({}, {"model_output": "chances", "model_logits": False}),
        ({}, {"model_output": 2}),
    ],
)
def test_a_network_gives_its_own_output(tmp_path, shape, changes):
    expected = own_output(small_network(tmp_path / "plain.onnx"), RGB)
    settings = Settings(method="onnx", model=small_network(tmp_path / "n.onnx", **shape), **changes)
    assert 0.1 < expected.mean() < 0.9
    assert np.array_equal(segment(RGB, settings).mask, expected)


def test_the_job_knows_a_model_by_its_digest(tmp_path, out, client):
    archive, model = (
        make_archive(tmp_path / "set", 3, (128, 96)),
        small_network(tmp_path / "a.onnx"),
    )

    def run(model):
        return run_job(archive, out, client=client, settings=Settings(method="onnx", model=model))

    assert run(model).ok == 3
    expected = own_output(model, pixels(archive / "images/ISIC_0000001.png"))
    assert np.array_equal(pixels(out / "masks/ISIC_0000001_segmentation.png") > 0, expected)
    assert len(record_in(out)["settings"]["model_digest"]) == 64
    assert run(shutil.move(model, tmp_path / "b.onnx")).reused == 3
    with pytest.raises(UsageError, match="model_digest was"):
        run(small_network(tmp_path / "b.onnx", level=0.5))


def test_mistakes_with_a_model_are_named(tmp_path):
    model = small_network(tmp_path / "n.onnx")
    (tmp_path / "junk.onnx").write_text("junk")
    for changes, error, cause in (
        ({}, UsageError, "needs a model"),
        ({"model": tmp_path / "no.onnx"}, UsageError, "no.onnx: cannot be read"),
        ({"model": tmp_path / "junk.onnx"}, UsageError, "junk.onnx: cannot be loaded"),
        ({"model": model, "model_output": "mask"}, UsageError, "only logits, chances, classes"),
        ({"model": model, "model_std": "1,2"}, UsageError, "one number or three"),
        ({"model": model, "model_output": "chances"}, ImageError, "--no-model-logits"),
        ({"model": model, "model_logits": False}, ImageError, "looks like logits"),
    ):
        with pytest.raises(error, match=cause):
            segment(RGB, Settings(method="onnx", **changes))


def test_saliency_cce_finds_a_brown_lesion_and_takes_a_blank_picture():
    settings = Settings(method="saliency-cce")
    assert jaccard(segment(picture(FAIR, (140, 75, 45)), settings).mask, LESION) > 0.8
    assert not segment(RGB * 0, settings).mask.any()


def test_colours_get_their_names_and_the_valley_lies_below_the_brightest_peak():
    colours = np.array([[(0, 0, 0), (110, 70, 40), (255, 180, 190), (220, 0, 0)]], np.uint8)
    assert list(name_chances(colours).argmax(axis=0)[0]) == [0, 2, 6, 8]
    counts = np.interp(range(256), [0, 60, 120, 190, 230, 250, 255], [900, 50, 400, 45, 300, 9, 99])
    assert valley(counts.astype(int)) == 190
    assert valley(np.bincount([0] * 99 + [200], minlength=256)) == 0


def test_merging_goes_by_mean_colour_and_passes_over_a_speck():
    labels = np.repeat(np.arange(5, dtype=np.int16), (40, 20, 20, 19, 1))[None].repeat(4, axis=0)
    greys = np.array([200, 190, 90, 70, 255], np.uint8)
    region = merged(describe(labels, np.dstack([greys[labels]] * 3)))
    assert region[0] == region[1] != region[2] == region[3] != region[4]


@pytest.mark.skipif(not importlib.util.find_spec("jax"), reason="the extra `neural` is missing")
@pytest.mark.long
def test_sgscn_is_seeded_and_finds_the_lesion():
    assert float(subprocess.check_output([sys.executable, "-c", SGSCN])) > 0.8


def test_without_the_extra_sgscn_is_refused_or_skipped(
    archive, out, client, sled, tmp_path, monkeypatch
):
    monkeypatch.setitem(sys.modules, "jax", None)
    command = ("run", archive, "--limit", 1, "--out", out, "--cluster", client.scheduler.address)
    assert "pip install --prefer-binary '.[neural]'" in sled(
        *command, "--method", "sgscn", status=2
    )
    (tmp_path / "job.toml").write_text("[sweep]\nmethod = ['kmeans', 'sgscn']")
    assert "Skipping method=sgscn" in sled(*command, "--job", tmp_path / "job.toml")
    assert (out / "method=kmeans/masks").exists() and not (out / "method=sgscn").exists()
