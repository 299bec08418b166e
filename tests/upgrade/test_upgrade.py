"""The two promises, against what each release really stored: see store_release.sh."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import sled_dask
from sled_dask import Settings, UsageError, run_job
from sled_dask.results.table import table_rows
from tests.helpers import files_in, mask_times, masks_in, pixels, record_in, rows_in
from tests.internals import FORMERLY
from tests.upgrade.conftest import RELEASES


def test_stored_output_opens_reports_and_compares(command, release, sled):
    assert [row["version"] for row in list(table_rows(Path("finished")))] == [None, *[release] * 4]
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
    assert files_in(Path(out)) == before


def test_a_finished_run_resumes_under_its_own_settings(release, run):
    out = Path("finished")
    masks, times, stored = masks_in(out), mask_times(out), record_in(out)["settings"]
    for _ in range(2):
        said = run("input", "--out", out)
        assert "4 masks kept" in said
        moved = Settings(**FORMERLY | stored) != Settings()
        assert said.count("--overwrite starts again") == moved
        assert (masks_in(out), mask_times(out)) == (masks, times)
        assert stored.items() <= record_in(out)["settings"].items()
        assert [row["version"] for row in rows_in(out).values()] == [None, *[release] * 4]
    run("input", "--out", out, "--overwrite")
    assert record_in(out)["settings"] == Settings().to_dict()
    assert rows_in(out)["synthetic_0"]["version"] == sled_dask.__version__


def test_a_killed_run_ends_with_the_masks_of_its_release(release, client):
    out = Path("killed")
    times = mask_times(out)
    assert run_job("input", out, client=client).reused == 1
    assert times.items() <= mask_times(out).items()
    assert masks_in(out).keys() == masks_in(Path("finished")).keys()
    for name in masks_in(out):  # Other library versions may round a few pixels differently.
        assert np.mean(pixels(out / "masks" / name) == pixels(f"finished/masks/{name}")) > 0.998
    versions = [row["version"] for row in rows_in(out).values()]
    assert versions == [None, release, *[sled_dask.__version__] * 3]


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


def test_a_default_that_moves_later_needs_no_migration(archive, out, client):
    run_job(archive, out, client=client, limit=1, settings=Settings(trees=9))
    with pytest.raises(UsageError, match="trees was 9"):
        run_job(archive, out, client=client)
    record = record_in(out)
    record["defaults"]["trees"] = 9
    (out / "run.json").write_text(json.dumps(record))
    assert run_job(archive, out, client=client).reused == 1
    assert record_in(out)["settings"]["trees"] == 9
    with pytest.raises(UsageError, match="trees was 9"):
        run_job(archive, out, client=client, settings=Settings())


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
@pytest.mark.long
def test_a_run_with_a_model_resumes_by_its_digest_and_repeats(release, run, out, model):
    out = Path(out)
    masks = masks_in(out)
    flags = ("input", "--out", out, *model.split())
    assert "4 masks kept" in run(*flags)
    assert masks_in(out) == masks
    run(*flags, "--overwrite")
    for name, content in masks.items():
        assert np.mean(pixels(out / "masks" / name) == pixels(io.BytesIO(content))) > 0.998
