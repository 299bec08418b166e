"""Pooled figures and distances, and the columns that they add."""

import csv

import numpy as np
import pandas as pd
import pytest
from medpy.metric import binary

from sled_dask.scoring.metrics import border_distances
from tests.helpers import mask_times, pixels, record_in, rows_in
from tests.internals import synthetic_lesion


@pytest.mark.parametrize("seed", range(4))
def test_distances_are_those_of_medpy(seed):
    mask, truth = (synthetic_lesion(seed + step, 160, 120)[1] for step in (0, 9))
    mask[:30, :20] = True  # a second lesion, at the picture's edge
    truth[58:62, 78:82] = False
    expected = {"hd95": binary.hd95(mask, truth), "assd": binary.assd(mask, truth)}
    assert border_distances(mask, truth) == pytest.approx(expected)
    assert border_distances(mask & False, truth) == {}


def stacked(folder):
    return np.stack([pixels(path) > 0 for path in sorted(folder.glob("masks/*"))])


def test_run_report_evaluate_and_compare_agree(
    command, rerun, archive, out, tmp_path, client, sled
):
    masks, truths, times = stacked(out), stacked(archive), mask_times(out)
    assert pd.read_parquet(out / "metrics.parquet").hd95.isna().all()
    said = sled("run", archive, "--out", out, "--distances", "--cluster", client.scheduler.address)
    assert mask_times(out) == times
    dice, jaccard = binary.dc(masks, truths), binary.jc(masks, truths)
    hd95 = np.mean(list(map(binary.hd95, masks, truths)))
    assert record_in(out)["summary"]["pooled"] == pytest.approx({"dice": dice, "jaccard": jaccard})
    scored = command("evaluate", out, "--truth", archive, "--out", tmp_path / "e", "--distances")
    for text in (said, scored, (out / "report.html").read_text()):
        assert f"all their pixels: Dice {100 * dice:.1f}, Jaccard {100 * jaccard:.1f}" in text
        assert f"HD95 {hd95:.1f}" in text
    headings, cells = csv.reader(sled("compare", out, "--format", "csv").splitlines())
    assert headings[14:17] == ["Pooled DI", "Pooled JA", "HD95"]
    assert cells[14:17] == [f"{100 * dice:.2f}", f"{100 * jaccard:.2f}", f"{hd95:.2f}"]


def test_a_failed_image_counts_as_missed(rerun, archive, out):
    (archive / "images/ISIC_0000000.png").write_text("junk")
    pooled = rerun().pooled["jaccard"]
    masks = np.concatenate([np.zeros((1, 120, 160), bool), stacked(out)])
    assert pooled == pytest.approx(binary.jc(masks, stacked(archive)))


def test_a_users_namesake_of_our_column_gets_the_prefix(rerun, out, tmp_path, client, sled):
    (tmp_path / "t.csv").write_text("image,source_folder,true_positives\nISIC_0000000,clinic,few\n")
    pooled = rerun(metadata=tmp_path / "t.csv").pooled["jaccard"]
    row = rows_in(out)["ISIC_0000000"]
    assert (row["manifest_source_folder"], row["source_folder"]) == ("clinic", "images")
    assert row["manifest_true_positives"] == "few" and row["true_positives"] > 0
    said = sled("compare", out, "--by", "manifest_source_folder")
    assert "clinic (1)" in said and f"Pooled JA {100 * pooled:.2f}" in said
    flags = ("--to", tmp_path / "m.csv", "--cluster", client.scheduler.address)
    sled("export", out, "--format", "measurements", *flags)
    assert pd.read_csv(tmp_path / "m.csv").manifest_source_folder[0] == "clinic"
