"""What a later command takes for the set: never our own files, and never less than before."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

from sled_dask import UsageError, evaluate, open_run, run_job
from tests.helpers import IDS, A, B, encoded, metadata_of, rows_in, touch, write
from tests.internals import discover, synthetic_lesion

PAIRS = [synthetic_lesion(seed, 96, 72) for seed in range(6)]
PATIENTS = "image,patient\n" + "".join(f"{name},p{n // 2}\n" for n, name in enumerate(IDS))


def test_our_own_table_is_not_joined(rerun, archive, out, client):
    for name in ("metadata.csv", "sizes.csv"):
        open_run(out).export("measurements", archive / name, client=client)
    assert metadata_of(discover([archive])) == {}


@pytest.mark.parametrize(
    "to", ["masks", "masks.zip", "crops", "coco", "coco.json", "yolo", "labelme"]
)
def test_an_export_among_the_inputs_is_no_input_unless_it_is_named(rerun, archive, out, client, to):
    images = archive / "images"
    open_run(out).export(to.partition(".")[0], images / to, client=client)
    found = discover([images])
    assert [(case.image_id, case.truth) for case in found.cases] == [(name, None) for name in IDS]
    assert "outputs of sled-dask" in " ".join(found.notes)
    if to == "crops":
        assert len(discover([images / to]).cases) == len(IDS)
    else:
        assert all(case.truth for case in discover([images], [images / to]).cases)


def test_a_rerun_keeps_its_truth_and_metadata(archive, out, tmp_path, client):
    def run(**options):
        run_job(archive / "images", out, client=client, **options)
        rows = rows_in(out).values()
        return [row.get("patient") for row in rows], all(row["jaccard"] for row in rows)

    write(table := tmp_path / "patients.csv", PATIENTS)
    whole = run(truth=archive / "masks", metadata=table)
    assert whole == (["p0", "p0", "p1", "p1", "p2"], True)
    assert run() == run(overwrite=True) == whole
    table.unlink()
    assert run() == run() == whole
    assert run(truth="none", metadata="none") == run() == ([None] * 5, False)


def save_stack(path, order):
    np.savez(path, images=[PAIRS[n][0] for n in order], labels=np.array(order))


def test_an_export_of_a_stack_follows_its_pictures(tmp_path, out, client):
    save_stack(stack := tmp_path / "a.npz", range(6))
    run_job(stack, out, client=client).run.export("coco", tmp_path / "c.json", client=client)
    save_stack(stack, range(1, 6))
    run = run_job(stack, out, client=client).run
    assert run.import_labels(tmp_path / "c.json", client=client) == {"unchanged": 5}
    assert run_job(stack, out, truth=tmp_path / "c.json", client=client).metrics["jaccard"] == 1


def test_a_stack_that_is_saved_anew_under_a_job_fails(tmp_path, out, client, monkeypatch):
    def discover_and_shuffle(*given):
        found = discover(*given)
        save_stack(stack, range(5, -1, -1))
        os.utime(stack, (0, 0))
        return found

    save_stack(stack := tmp_path / "a.npz", range(6))
    with monkeypatch.context() as patched:
        patched.setattr("sled_dask.pipeline.execution.discover", discover_and_shuffle)
        assert run_job(stack, out, client=client).failed == 6
    assert all("container has changed" in row["error"] for row in rows_in(out).values())
    assert run_job(stack, out, client=client).ok == 6
    assert [row["labels"] for row in rows_in(out).values()] == list("543210")


def test_a_killed_job_has_the_metadata_of_its_own_manifest(tmp_path, out, client):
    save_stack(stack := tmp_path / "a.npz", range(6))
    run_job(stack, out, client=client)
    old_table = (out / "metrics.parquet").read_bytes()
    save_stack(stack, range(5, -1, -1))
    run_job(stack, out, client=client)
    write(out / "metrics.parquet", old_table)
    write(out / "run.json", (out / "run.json").read_text().replace('"complete"', '"running"'))
    run = open_run(out)
    for row in run.table.to_pylist():
        assert np.array_equal(run.image(row["image_id"]), PAIRS[row["labels"]][0])
    assert len(run) == 6


def test_runs_that_numbered_their_namesakes_differently_agree(tmp_path, client):
    for number, folder in enumerate("abc"):
        write(tmp_path / folder / "arm.png", encoded(PAIRS[number][0]))
    for name in ("abc", "cab"):
        run = run_job([tmp_path / folder for folder in name], tmp_path / name, client=client).run
        run.export("masks", tmp_path / f"{name}-masks", client=client)
    for predictions in ("abc", "abc-masks"):
        scores = tmp_path / f"{predictions}-scores"
        summary = evaluate(tmp_path / predictions, tmp_path / "cab-masks", scores, client=client)
        assert (summary.ok, summary.metrics["jaccard"]) == (3, 1)


def test_a_stray_prediction_gets_no_other_images_truth(archive, tmp_path, out, client):
    (tmp_path / "unet").mkdir()
    for name, ending in ((A, ""), (B, "_q75")):
        shutil.copy(
            archive / f"masks/{name}_segmentation.png", tmp_path / f"unet/{name}{ending}.png"
        )
    shutil.copy(tmp_path / f"unet/{A}.png", tmp_path / "unet/ISIC_0000009_q75.png")
    evaluate(tmp_path / "unet", archive / "masks", out, only_predicted=True, client=client)
    assert {name: row["jaccard"] for name, row in rows_in(out).items()} == {A: 1, B: 1}


def test_copies_in_two_classes_are_named_and_get_neither(tmp_path):
    for folder, numbers in (("keratosis", (0, 1)), ("melanoma", (1, 2))):
        for number in numbers:
            write(tmp_path / f"set/{folder}/{number}.png", encoded(PAIRS[number][0]))
    rows = "keratosis/0.png,k,arm\nkeratosis/1.png,k,leg\nmelanoma/1.png,m,leg\nmelanoma/2.png,m,\n"
    write(tmp_path / "t.csv", f"path,dx,site\n{rows}")
    found = discover([tmp_path / "set"], metadata=[tmp_path / "t.csv"])
    assert [case.source_folder for case in found.cases] == ["keratosis", None, "melanoma"]
    assert metadata_of(found) == {"dx": ["k", None, "m"], "site": ["arm", "leg", None]}
    assert all(
        one in " ".join(found.notes) for one in ("1 (keratosis and melanoma)", "1 (k and m)")
    )


@pytest.mark.parametrize("first", ["", "ISIC_0000099,benign\n"])
def test_a_table_without_headings_loses_no_row(tmp_path, first):
    touch(tmp_path, f"i/{A}.jpg", f"i/{B}.jpg")
    write(tmp_path / "t.csv", f"{first}{A},benign\n{B},malignant\n")
    found = discover([tmp_path / "i"], metadata=[tmp_path / "t.csv"])
    assert metadata_of(found) == {"column_2": ["benign", "malignant"]}


@pytest.mark.parametrize("span", [1, 2])
def test_a_normalised_stack_is_refused_whole(tmp_path, span):
    np.save(tmp_path / "a.npy", [(photo / 255 - 0.5) * span for photo, _ in PAIRS])
    with pytest.raises(UsageError, match="save them as 0 to 255, or 0 to 1"):
        discover([tmp_path / "a.npy"])


def test_an_array_of_too_many_pixels_is_refused_unread(tmp_path):
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.uint8, (1, 11_000, 12_000))
    with pytest.raises(UsageError, match="120 megapixels"):
        discover([tmp_path / "a.npy"])


def test_a_file_for_each_channel_is_refused(tmp_path):
    touch(tmp_path, *(f"imagesTr/c_1_000{channel}.png" for channel in range(3)), "labelsTr/c_1.png")
    with pytest.raises(UsageError, match="a file for each channel"):
        discover([tmp_path])


def test_a_written_manifest_gives_its_values_back(tmp_path, sled):
    touch(tmp_path, "a.jpg", "b.jpg")
    write(tmp_path / "first.csv", "image,grade\na.jpg,+\nb.jpg,=1\n")
    sled("run", tmp_path / "first.csv", "--write-manifest", tmp_path / "second.csv")
    assert list(pd.read_csv(tmp_path / "second.csv").grade) == ["'+", "'=1"]
    assert metadata_of(discover([tmp_path / "second.csv"])) == {"grade": ["+", "=1"]}


def test_what_a_killed_import_left_is_removed(rerun, out):
    write(left := out / "review/masks/.0.partial", "")
    write(being_written := out / "review/masks/.1.partial", "")
    os.utime(left, (0, 0))
    rerun()
    assert being_written.exists() and not left.exists()


@pytest.mark.parametrize("pattern", ["gt/{id}_b.png", "gt.zip::{id}_b.png", "by/{id}/b.png"])
def test_a_pattern_settles_a_tie(tmp_path, pattern):
    touch(tmp_path, "i/1.jpg", "i/1_2.jpg", "i/3.jpg")
    for name in ("1", "1_2"):
        touch(
            tmp_path,
            *(f"{start}{who}.png" for who in "ab" for start in (f"gt/{name}_", f"by/{name}/")),
        )
    shutil.make_archive(tmp_path / "gt", "zip", tmp_path / "gt")
    cases = discover([tmp_path / "i"], [tmp_path / pattern]).cases
    expected = [str(tmp_path / pattern.format(id=name)) for name in ("1", "1_2")]
    assert [case.truth_source for case in cases] == [*expected, None]


def test_another_archive_gets_neither_the_truth_nor_the_table(archive, out, tmp_path, client):
    write(tmp_path / "t.csv", PATIENTS)
    given = {"truth": archive / "masks", "metadata": tmp_path / "t.csv"}
    run_job(archive / "images", out, client=client, **given)
    write(tmp_path / f"other/{A}.png", encoded(PAIRS[5][0]))
    assert run_job(tmp_path / "other", out, client=client).with_truth == 0
    assert "patient" not in rows_in(out)[A]


def test_exported_namesakes_are_not_scored_by_a_name_that_fits_both(tmp_path, out, client):
    for number, part in enumerate(("test", "train")):
        write(tmp_path / f"set/{part}/1.png", encoded(PAIRS[number][0]))
    write(tmp_path / "gt/1.png", encoded(PAIRS[1][1]))
    run_job(tmp_path / "set", out, client=client).run.export("masks", tmp_path / "m", client=client)
    with pytest.raises(UsageError, match=r"fits several.*a run's folder"):
        evaluate(tmp_path / "m", tmp_path / "gt", tmp_path / "scores", client=client)


def test_a_longer_name_is_pointed_out_and_a_longer_folder_is_anothers(tmp_path):
    touch(tmp_path, "images/Ann/1.jpg", "images/Ann/p1.jpg", "images/Ann Marie/d4.jpg")
    touch(tmp_path, "masks/Ann/p1_arm.png", "masks/Ann Marie/1.png", "masks/Ann Marie/d4Mask.png")
    found = discover([tmp_path])
    assert [case.truth and case.truth.stem for case in found.cases] == [None, "p1_arm", "d4Mask"]
    assert "more words than the rest (1)" in " ".join(found.notes)
