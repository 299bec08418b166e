import csv
import io
import shutil

import numpy as np
import pytest
from PIL import Image

from sled_dask import run_job
from sled_dask.scoring.compare import same_images
from sled_dask.scoring.intervals import estimate_of
from sled_dask.scoring.tables import TextTable
from tests.helpers import make_archive, mask_times, pixels, record_in, rows_in, write_table
from tests.internals import METRICS


def fake_run(out, jaccards):
    rows = [
        {"image_id": f"i{number}", "truth_source": f"t{number}", **dict.fromkeys(METRICS, value)}
        for number, value in enumerate(jaccards)
    ]
    write_table(out, rows, {})
    return out


def test_evaluate_scores_a_zip_of_masks_as_the_job_does(
    command, archive, out, client, sled, tmp_path
):
    run_job(archive, out, client=client)
    (out / "masks/ISIC_0000004_segmentation.png").unlink()
    (out / "masks/ISIC_0000003_segmentation.png").rename(out / "masks/isic_0000003_pred.png")
    packed = shutil.make_archive(tmp_path / "tool", "zip", out / "masks")
    said = command("evaluate", packed, "--truth", archive, "--out", tmp_path / "scores", status=1)
    assert "there is no prediction" in said
    ours, theirs = (
        [row["jaccard"] for row in rows_in(each).values()] for each in (out, tmp_path / "scores")
    )
    assert theirs == [*ours[:4], None]
    assert "on 5 images in common" in sled("compare", out, tmp_path / "scores")
    assert "holds other results" in sled(
        "evaluate", out, "--truth", archive, "--out", out, status=2
    )


def test_intervals_are_paired_on_the_images_in_common(tmp_path, sled):
    spread = np.random.default_rng(0).uniform(0.1, 0.9, 60)
    runs = fake_run(tmp_path / "a", spread), fake_run(tmp_path / "b", spread[:50] + 0.02)
    first, second = csv.DictReader(io.StringIO(sled("compare", *runs, "--format", "csv")))
    assert float(first["JA"]) == pytest.approx(100 * spread[:50].mean(), abs=0.005)
    assert {second[f"JA difference{end}"] for end in ("", " low", " high")} == {"2.00"}
    assert "Left out of a, as not in every run with the same truth (10)" in sled("compare", *runs)


def test_namesakes_are_compared_only_if_they_are_the_same_image(
    command, tmp_path, out, client, sled
):
    for split, first in (("train", 0), ("val", 2)):
        for path in make_archive(tmp_path / "set" / split, 2, first=first).glob("*/*"):
            path.rename(path.with_name(f"{int(path.stem[5:12]) % 2}.png"))
    run_job(tmp_path / "set", out, client=client)
    for split in ("train", "val"):
        masks = shutil.copytree(tmp_path / "set" / split / "masks", tmp_path / f"{split}-copy")
        command("evaluate", masks, "--truth", masks, "--out", tmp_path / split)
    ours, _ = csv.DictReader(io.StringIO(sled("compare", out, tmp_path / "val", "--format", "csv")))
    expected = np.mean([rows_in(out)[name]["jaccard"] for name in ("0__2", "1__2")])
    assert float(ours["JA"]) == pytest.approx(100 * expected, abs=0.005)
    assert sled("compare", tmp_path / "train", tmp_path / "val").count("2 images in common") == 2
    command("evaluate", out, "--truth", tmp_path / "set", "--out", tmp_path / "own")
    assert record_in(tmp_path / "own")["summary"]["metrics"] == record_in(out)["summary"]["metrics"]


def test_predictions_are_scaled_only_when_asked(command, archive, tmp_path):
    (tmp_path / "tool").mkdir()
    for path in (archive / "masks").iterdir():
        Image.open(path).resize((224, 224)).save(tmp_path / "tool" / f"{path.stem[:12]}.jpg")
    words = ("evaluate", tmp_path / "tool", "--truth", archive, "--out", tmp_path / "scores")
    assert "the prediction, which --resize" in command(*words, status=1)
    command(*words, "--resize")
    assert record_in(tmp_path / "scores")["summary"]["metrics"]["jaccard"] > 0.98


def test_evaluate_refuses_a_file_as_its_output(archive, sled):
    photo = archive / "images/ISIC_0000000.png"
    said = sled("evaluate", archive / "masks", "--truth", archive, "--out", photo, status=2)
    assert "the output must be a folder" in said


def test_the_bootstrap_agrees_with_the_normal_interval():
    values = np.random.default_rng(1).normal(size=400)
    assert estimate_of(values, are_differences=True)[1:] == pytest.approx(
        values.mean() + np.array([-1.96, 1.96]) * values.std() / 20, abs=0.01
    )


def test_names_stay_text_in_every_format():
    table = TextTable(["Run", "JA"], [["=a_b|c&<d>", "-1.0"]])
    assert table.csv().splitlines()[1] == "'=a_b|c&<d>,-1.0"
    assert r"| =a\_b\|c\&\<d\> | -1.0 |" in table.markdown()
    assert r"=a\_b\textbar{}c\&\textless{}d\textgreater{} & -1.0 \\" in table.latex()


@pytest.mark.parametrize(
    ("source", "sweep"),
    [
        ("archive", "scales = [200, 300, '200,300']"),
        ("archive/images", "method = ['sled', 'kmeans', 'ncut']"),
    ],
)
@pytest.mark.long
def test_a_sweep_ends_in_a_table_and_a_plot_and_resumes(
    archive, out, client, sled, tmp_path, source, sweep
):
    (tmp_path / "job.toml").write_text(f"inputs = '{source}'\nout = 'out'\n[sweep]\n{sweep}\n")
    command = ("run", "--job", tmp_path / "job.toml", "--cluster", client.scheduler.address)
    sled(*command)
    names = [row["Run"] for row in csv.DictReader(io.StringIO((out / "sweep.csv").read_text()))]
    times = [mask_times(out / name) for name in names]
    assert [len(each) for each in times] == [5, 5, 5]
    assert pixels(out / "sweep.png").std() > 0
    sled(*command)
    assert [mask_times(out / name) for name in names] == times


def test_failed_images_alone_do_not_make_two_truths_one():
    def rows(folder, accuracy):
        scored = {"jaccard": 0.5, "accuracy": accuracy, "lesion_fraction": 0.1}
        failed = dict.fromkeys(scored)
        return [
            {"image_id": name, "truth_source": f"{folder}/{name}.png", "width": 4, "height": 3}
            | row
            for name, row in (("a", scored), ("b", failed))
        ]

    assert same_images(rows("ours", 0.9), rows("theirs", 0.9)) == {0: 0, 1: 1}
    assert same_images(rows("ours", 0.9), rows("theirs", 0.8)) == {}
