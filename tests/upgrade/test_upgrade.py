"""The two promises, against what each release really stored: see store_release.sh."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest

import sled_dask
from sled_dask import Settings, run_job
from sled_dask.store.table import StoredTable
from tests.helpers import files_in, mask_times, masks_in, pixels, record_in, rows_in
from tests.upgrade.conftest import RELEASES

pytestmark = pytest.mark.long


def test_stored_output_opens_reports_and_compares(command, release, sled):
    assert list(StoredTable(Path("finished")).cells("version")) == [
        None,
        *[release] * 4,
    ]
    sled("report", "finished")
    assert "synthetic_3" in Path("finished/report.html").read_text()
    assert "+0.00" in sled("compare", "finished", "evaluated")
    assert "on 1 image in common" in sled("compare", "finished", "sweep/scales=200")
    command("evaluate", "finished", "--truth", "input/masks", "--out", "evaluated")


@pytest.mark.parametrize(("out", "images"), [("finished", 4), ("killed", 1)])
def test_stored_output_opens_in_python_as_it_is(release, out, images):
    before = files_in(Path(out))
    run = sled_dask.open_run(out)
    assert len(run) == images and run.table["version"][-1].as_py() == release
    for name in run.ids:
        assert np.array_equal(run.mask(name), pixels(f"{out}/masks/{name}_segmentation.png") > 0)
    assert run.settings.scales == tuple(record_in(Path(out))["settings"]["scales"])
    assert files_in(Path(out)) == before


def test_a_finished_run_resumes_under_its_own_settings(release, run):
    out = Path("finished")
    masks, times, stored = masks_in(out), mask_times(out), record_in(out)["settings"]
    for _ in range(2):
        said = run("input", "--out", out)
        assert "4 masks kept" in said
        assert said.count("--overwrite starts again") == (stored["scales"] != [150, 300])
        assert "mixed releases" not in said
        assert (masks_in(out), mask_times(out)) == (masks, times)
        now = record_in(out)["settings"]
        assert all(now[name] == stored[name] for name in now.keys() & stored.keys())
        assert record_in(out)["format_version"] == 2
        assert [row["version"] for row in rows_in(out).values()] == [None, *[release] * 4]
    run("input", "--out", out, "--overwrite")
    assert record_in(out)["settings"] == Settings().to_dict()
    assert rows_in(out)["synthetic_0"]["version"] == sled_dask.__version__


def test_a_killed_run_keeps_its_masks_and_says_that_releases_are_mixed(release, run):
    out = Path("killed")
    first = "synthetic_0_segmentation.png"
    kept, time = masks_in(out)[first], mask_times(out)[first]
    said = run("input", "--out", out)
    assert (masks_in(out)[first], mask_times(out)[first]) == (kept, time)
    versions = [row["version"] for row in rows_in(out).values()]
    assert versions == [None, release, *[sled_dask.__version__] * 3]
    mixed = f"mixed releases, whose methods differ: 1 by {release}, 3 by {sled_dask.__version__}"
    assert mixed in said and mixed in (out / "report.html").read_text()
    reopened = sled_dask.open_run(out)
    assert reopened.settings.holds_vote
    todays = sled_dask.segment("input/images/synthetic_3.png", reopened.settings).mask
    assert np.array_equal(reopened.mask("synthetic_3"), todays)


@pytest.mark.parametrize("release", RELEASES[3:], indirect=True)
def test_the_papers_preset_keeps_its_masks(release, run):
    out = Path("paper")
    masks = masks_in(out)
    flags = [
        "input",
        "--out",
        "paper",
        "--preset",
        "paper",
        "--width",
        "192",
        "--height",
        "144",
        "--scales",
        "200,400",
    ]
    assert "4 masks kept" in run(*flags)
    run(*flags, "--overwrite")
    for name, content in masks.items():  # Other library versions may round a few pixels otherwise.
        assert np.mean(pixels(out / "masks" / name) == pixels(io.BytesIO(content))) > 0.999


@pytest.mark.parametrize("release", RELEASES[:1], indirect=True)
def test_a_lost_mask_is_not_stood_in_for_by_another_of_todays(release, run):
    run("input", "--out", "finished")
    Path("finished/masks/synthetic_1_segmentation.png").unlink()
    with pytest.raises(sled_dask.ImageError, match="cannot be made again"):
        sled_dask.open_run("finished").mask("synthetic_1", automatic=True)


def test_a_sweep_resumes(release, run):
    assert run("--job", "sweep.toml", status=0).count("1 mask kept") == 2


@pytest.mark.parametrize(
    ("flags", "change"),
    [
        (["--out", "finished", "--seed", 7], "seed was 0, is now 7"),
        (["--out", "finished", "--preset", "paper"], "is now 768"),
        (["--out", "sweep/scales=200"], "scales was [200], is now"),  # a flag that is left out
    ],
)
def test_settings_that_the_user_changed_are_still_refused(release, run, flags, change):
    assert change in run("input", *flags, status=2)


def test_the_store_alone_tells_the_settings(release, client):
    Path("finished/run.json").unlink()
    shutil.copy("input/images/synthetic_0.png", "input/images/new.png")
    assert run_job("input", "finished", client=client).reused == 4


@pytest.mark.parametrize(
    ("release", "out", "model"),
    [(release, "network", "--method onnx --model dark.onnx") for release in RELEASES[1:]]
    + [(release, "learned", "--learned clinic.model") for release in RELEASES[2:]],
    indirect=["release"],
)
def test_a_run_with_a_model_resumes_by_its_digest_and_the_model_opens(release, run, out, model):
    out = Path(out)
    masks = masks_in(out)
    flags = ("input", "--out", out, *model.split())
    assert "4 masks kept" in run(*flags)
    assert masks_in(out) == masks
    run(*flags, "--overwrite")
    for name, content in masks.items():
        assert np.mean(pixels(out / "masks" / name) == pixels(io.BytesIO(content))) > 0.97
