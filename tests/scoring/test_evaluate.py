"""`sled evaluate` on shapes, on two readers' sets, and by group."""

import itertools
import shutil

import pytest

from sled_dask import evaluate
from tests.helpers import IDS, A, B, C, D, E, files_in, rows_in, write
from tests.labelling import HALVES, OUTLINES, RULER, WRITERS, each, write_coco, write_yolo


@pytest.mark.parametrize(("ours", "theirs"), list(itertools.product([*WRITERS, "masks"], WRITERS)))
def test_any_form_is_scored_against_any(archive, tmp_path, client, ours, theirs):
    truth = archive / "masks" if ours == "masks" else WRITERS[ours](archive, each(OUTLINES))
    if ours == "labelme":
        truth = WRITERS[ours](tmp_path / "truth", each(OUTLINES))
    predictions = WRITERS[theirs](tmp_path / "model", each(OUTLINES, score=0.9))
    summary = evaluate(predictions, truth, tmp_path / "scores", client=client)
    assert (summary.ok, summary.metrics["jaccard"]) == (5, 1)
    assert rows_in(tmp_path / "scores")[A]["width"] == 160


def test_shares_without_any_size_are_drawn_on_a_grid(tmp_path, command):
    sides = (
        write_yolo(tmp_path / name, each(shapes))
        for name, shapes in (("a", HALVES), ("b", OUTLINES))
    )
    said = command("evaluate", next(sides), "--truth", next(sides), "--out", tmp_path / "scores")
    assert "for want of a size" in said
    assert 0.45 < rows_in(tmp_path / "scores")[A]["jaccard"] < 0.55


def test_a_class_need_be_named_on_one_side_only(archive, tmp_path, client):
    truth = write_coco(tmp_path, each(OUTLINES, (1, RULER)), ("wound", "scar"))
    for predictions, against, choice in (
        (archive / "masks", truth, "wound"),
        (truth, archive / "masks", 0),
    ):
        summary = evaluate(
            predictions, against, tmp_path / "scores", lesion_class=choice, client=client
        )
        assert summary.metrics["jaccard"] == 1


def test_two_readers_agreement_is_of_the_images_that_both_have(archive, tmp_path, command):
    second = write_coco(tmp_path, {name: [OUTLINES[name]] for name in (A, B, C)})
    words = ("evaluate", second, "--truth", archive / "masks", "--out", tmp_path / "scores")
    said = command(*words, status=1)
    assert f"counted as 0 (2): {D}, {E}. --only-predicted" in said and "Jaccard 60.0" in said
    said = command(*words, "--only-predicted")
    assert "no prediction (2)" in said and "Jaccard 100.0" in said
    assert list(rows_in(tmp_path / "scores")) == [A, B, C]


def test_figures_by_a_column_of_the_run_or_of_a_table(rerun, archive, out, tmp_path, command):
    rows = (f"{name}.png,{dx}\n" for name, dx in zip(IDS, ["nv"] * 3 + ["mel"] * 2, strict=True))
    write(tmp_path / "dx.csv", "image,dx\n" + "".join(rows))
    words = ("--truth", archive / "masks", "--out", tmp_path / "scores", "--by", "dx")
    assert "no such column" in command("evaluate", out, *words, status=2)
    command("run", archive / "images", "--out", out, "--metadata", tmp_path / "dx.csv")
    for given in ([out], [write_yolo(tmp_path, each(HALVES)), "--metadata", tmp_path / "dx.csv"]):
        lines = command("evaluate", *given, *words).splitlines()
        assert [line.split()[:2] for line in lines if line[:3] in ("mel", "nv ")][:2] == [
            ["mel", "2"],
            ["nv", "3"],
        ]
        assert rows_in(tmp_path / "scores")[E]["dx"] == "mel"


def test_what_the_predictions_lose_or_leave_open_is_said(archive, tmp_path, command):
    truth = write_coco(tmp_path / "truth", each(OUTLINES), ("wound",))
    labels = write_yolo(tmp_path / "model", each(OUTLINES, (1, RULER, {"score": 0.9}), score=0.4))
    (tmp_path / "model/data.yaml").unlink()
    words = ("evaluate", labels, "--truth", truth, "--out", tmp_path / "scores", "--lesion-class")
    assert "They have 0, 1" in command(*words, "wound", status=2)
    assert "left empty by --min-confidence 0.5 (5)" in command(
        *words, "wound,0", "--min-confidence", 0.5
    )


def test_the_scores_of_other_predictions_are_not_replaced_unasked(
    archive, tmp_path, command, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    truth = ("--truth", archive / "masks")
    for tool in ("unet", "sam"):
        shutil.copytree(archive / "masks", f"{tool}/masks")
    for _ in range(2):
        command("evaluate", "unet/masks", *truth)
    scores = files_in(tmp_path / "masks-scores")
    assert "unet/masks against" in command("evaluate", "sam/masks", *truth, status=2)
    assert files_in(tmp_path / "masks-scores") == scores
    command("evaluate", "sam/masks", *truth, "--out", "sam-scores")
