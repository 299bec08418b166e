"""The distributed job against `segment()`, and what it leaves in the output folder."""

import re
import shutil

import numpy as np
import pytest
import zarr
from distributed import get_task_stream
from PIL import Image

from sled_dask import Settings, run_job, segment
from tests.helpers import ROOT, mask_times, masks_in, pixels, record_in, rows_in


def assert_masks_equal_segment(archive, out, settings=None):
    images = sorted((archive / "images").iterdir())
    assert len(masks_in(out)) == len(images)
    for path in images:
        mask = pixels(out / "masks" / f"{path.stem}_segmentation.png")
        assert mask.dtype == np.uint8
        assert np.array_equal(mask, segment(pixels(path), settings).mask * 255)


@pytest.mark.parametrize("block_size", [1, 2, 64])
def test_distributed_equals_serial_at_any_block_size(archive, out, client, block_size):
    summary = run_job(archive, out, client=client, block_size=block_size)
    assert (summary.ok, summary.failed, summary.with_truth) == (5, 0, 5)
    assert_masks_equal_segment(archive, out)


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.long
def test_distributed_equals_serial_with_any_number_of_workers(archive, out, start, workers):
    said = start(archive, "--out", out, "--cluster", "local", "--workers", workers).finish()
    assert re.search(r"Dashboard: http://127\.0\.0\.1:\d+/job", said)
    assert "Thresholded Jaccard" in said
    assert_masks_equal_segment(archive, out)


@pytest.mark.parametrize(
    "changes",
    [{"scales": 400}, {"method": "kmeans"}, {"backend": "scikit", "scales": "200,300", "trees": 8}],
)
@pytest.mark.long
def test_other_methods_go_through_the_same_job(archive, out, client, changes):
    run_job(archive, out, client=client, settings=Settings(**changes))
    assert_masks_equal_segment(archive, out, Settings(**changes))


def test_the_docs_recipe_rebuilds_the_fused_map(archive, tmp_path, client, monkeypatch):
    run_job(archive, tmp_path / "results", client=client, block_size=2)
    monkeypatch.chdir(tmp_path)
    recipe = re.search(
        r"```python\n(import numpy.*?)```", (ROOT / "docs/outputs.md").read_text(), re.S
    )[1]
    names = {}
    exec(recipe, names)
    assert names["fused"] == pytest.approx(
        segment(pixels(archive / "images/ISIC_0000003.png")).score_map, abs=1e-6
    )
    assert zarr.open_group("results/scores.zarr")["labels"].metadata.dimension_names == (
        "image",
        "scale",
        "y",
        "x",
    )


def test_tasks_are_named_by_stage_and_scale(archive, out, client):
    with get_task_stream(client) as stream:
        run_job(archive, out, client=client, block_size=3, settings=Settings(scales="200,300"))
    names = sorted(task["key"][0].partition("-")[0] for task in stream.data)
    assert names == sorted(["preprocess", "scale_200", "scale_300", "fuse"] * 2)


def test_bad_files_fail_alone_and_count_as_zero(archive, out, client):
    cut = archive / "images/ISIC_0000001.png"
    cut.write_bytes(cut.read_bytes()[:900])
    Image.new("L", (30, 20)).save(archive / "masks/ISIC_0000002_segmentation.png")
    Image.new("RGB", (2, 2)).save(archive / "images/tiny.png")
    (archive / "images/link.png").symlink_to("nowhere")
    summary, rows = run_job(archive, out, client=client, block_size=4), rows_in(out)
    errors = {name: row["error"] for name, row in rows.items() if row["status"] == "failed"}
    assert errors.keys() == {"ISIC_0000001", "ISIC_0000002", "tiny", "link"}
    assert all(name in error for name, error in errors.items())
    assert re.search("30x20.*160x120", errors["ISIC_0000002"])
    assert "ISIC_0000002_segmentation.png" in masks_in(out)
    assert summary.metrics["jaccard"] == pytest.approx(
        sum(row["jaccard"] or 0 for row in rows.values()) / 5
    )
    assert record_in(out)["summary"]["failed"] == 4


def test_a_manifests_columns_and_odd_names_reach_the_table(archive, out, client):
    (archive / "list.csv").write_text(
        "image,id,diagnosis,status\nimages/ISIC_0000000.png,../é 1.2,=naevus,old\n"
    )
    shutil.copy(archive / "images/ISIC_0000001.png", archive / "\udcff.png")
    run_job([archive / "list.csv", archive / "\udcff.png"], out, client=client)
    first, second = rows_in(out).values()
    assert (first["diagnosis"], first["status"], first["manifest_status"], first["jaccard"]) == (
        "=naevus",
        "ok",
        "old",
        None,
    )
    assert set(masks_in(out)) == {f"{row['image_id']}_segmentation.png" for row in (first, second)}


def test_overlays_lie_outside_masks_and_can_be_added_later(archive, out, client):
    (archive / "masks/ISIC_0000000_segmentation.png").unlink()  # Its line would blend with ours.
    run_job(archive, out, client=client)
    before = mask_times(out)
    run_job(archive, out, client=client, overlays=True)
    assert mask_times(out) == before
    drawn = pixels(out / "overlays/ISIC_0000000_overlay.jpg").astype(int)
    assert (drawn[..., 2] - drawn[..., 0] > 60).sum() > 50  # cyan, which skin never is
    assert len(list((out / "overlays").iterdir())) == 5


def test_the_jobs_own_output_is_never_input(archive, client):
    for _ in range(2):
        assert run_job(archive, archive / "results", client=client, overlays=True).images == 5
    assert all(
        "results" not in row["truth_source"] for row in rows_in(archive / "results").values()
    )


def test_an_archive_makes_few_files(many, out, client):
    summary = run_job(many, out, client=client)
    assert len(list(out.rglob("*"))) <= 6 * summary.images
