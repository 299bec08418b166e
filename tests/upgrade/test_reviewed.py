"""Each release's folders can be reviewed and exported, and its decisions hold: see reviewed.py."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sled_dask import open_run
from tests.helpers import files_in, pixels, rows_in
from tests.upgrade.conftest import RELEASES
from tests.upgrade.reviewed import (
    EXPORTS,
    PEN,
    SAMPLE,
    STACKED,
    STACKED_RUN,
    STATES,
    decision,
    pen_draft,
    server,
    shown,
)

pytestmark = pytest.mark.long
with_review = pytest.mark.parametrize("release", RELEASES[1:], indirect=True)
with_drafts = pytest.mark.parametrize("release", RELEASES[2:], indirect=True)
RESUME = ("photos", "--metadata", "sites.csv", "--out", "reviewed")


@pytest.fixture
def states(release):
    """The state of each image that this release's folder has."""
    return {name: STATES[name] for name in rows_in(Path("reviewed"))}


@pytest.fixture
def exported(release):
    """The format and name of each export that this release stored."""
    return [(kind, name) for kind, name in EXPORTS if Path("exported", name).exists()]


def test_a_finished_run_is_reviewed_and_exported(release, run, export):
    run("input", "--out", "finished")
    with server("finished") as ask:
        decision(ask, "cut", "unusable")
        decision(ask, "synthetic_0", "accepted")
        decision(ask, "synthetic_1", "accepted", PEN)
    assert "1 corrected; 1 accepted; 2 automatic" in export("finished", "masks", "final/masks")
    changed = [
        path.name
        for path in Path("finished/masks").iterdir()
        if not np.array_equal(pixels(path), pixels(Path("final/masks", path.name)))
    ]
    assert changed == ["synthetic_1_segmentation.png"]


@with_review
def test_every_decision_holds_and_no_file_of_them_changes(states, run):
    stored = {path: path.read_bytes() for path in Path("reviewed/review").rglob("*.*")}
    assert f"{len(states) - 1} masks kept" in run(*RESUME)
    with server("reviewed") as ask:
        assert {name: shown(ask, name)["state"] for name in states} == states
    assert {path: path.read_bytes() for path in stored} == stored


@with_review
def test_its_decisions_hold_before_any_run_and_without_the_photographs(states, export):
    export("reviewed", "decisions", "decisions.parquet")
    table = pd.read_parquet("decisions.parquet")
    assert dict(zip(table.image_id, table.verdict, strict=True)) == states
    columns = ["image_id", "verdict", "origin", "in_sample"]
    pd.testing.assert_frame_equal(open_run("reviewed").table.to_pandas()[columns], table[columns])


@with_review
def test_its_decisions_follow_their_photographs(states, run, export):
    with zipfile.ZipFile("photos/more.zip") as archive:
        archive.extractall("photos")
    Path("photos/more.zip").unlink()
    for path in list(Path("photos").iterdir()):
        path.rename(path.with_name(f"new_{path.name}"))
    run("photos", "--out", "reviewed", "--overwrite", "--exif", "apply")
    export("reviewed", "decisions", "decisions.parquet")
    table = pd.read_parquet("decisions.parquet")
    verdicts = dict(zip(table.image_id.str[4:], table.verdict, strict=True))
    assert verdicts == states | {"changed": "undecided"}


@with_review
def test_exports_keep_their_names_columns_and_masks(release, exported, run, export):
    run(*RESUME)
    for kind, name in exported:
        export("reviewed", kind, f"again/{name}")
    old, new = (
        {re.sub("/(train|val)/", "/", name) for name in files_in(Path(folder))}
        for folder in ("exported", "again")
    )
    assert old <= new
    for path in Path("exported").glob("*/*.png"):
        assert np.array_equal(pixels(path), pixels(Path("again", *path.parts[1:]))), path
    before = pd.read_parquet("exported/measurements.parquet").drop(
        columns="made_by", errors="ignore"
    )
    after = pd.read_parquet("again/measurements.parquet")
    pd.testing.assert_frame_equal(before, after[before.columns], rtol=1e-3)


@pytest.mark.parametrize("release", RELEASES[-1:], indirect=True)
def test_its_exports_are_replaced_but_not_lost(states, exported, run, export, monkeypatch):
    monkeypatch.setenv("SLED_CACHE", "a cache that knows none of them")
    run(*RESUME)
    for kind, name in exported:
        images = len(states) if kind == "decisions" else len(states) - 2
        before = files_in(Path("exported", name))
        said = export("reviewed", kind, f"exported/{name}", "--overwrite")
        assert files_in(Path(re.search("kept as (.*)", said)[1])) == before
        assert f"{images} images in" in said


@pytest.mark.parametrize("release", RELEASES[3:], indirect=True)
def test_a_reviewed_run_of_a_container_opens_whole_and_resumes(release, run, export):
    stored = files_in(Path("stacked"))
    table = open_run("stacked").table.to_pydict()
    assert files_in(Path("stacked")) == stored
    assert dict(zip(table["image_id"], table["verdict"], strict=True)) == STACKED
    assert sum(table["in_sample"]) == 3 and table["labels"] == [0, 1] * 3
    assert table["source_folder"] == ["images"] * 6
    assert table["manifest_source_folder"] == [f"ward {number}" for number in range(6)]
    assert "6 masks kept" in run(*STACKED_RUN, status=0)
    again = open_run("stacked")
    for name in ("verdict", "jaccard", "patient", "manifest_source_folder", "in_sample"):
        assert again.table[name].to_pylist() == table[name]
    assert np.array_equal(again.truth("stack_000000"), np.load("stack.npz")["masks"][0] == 2)
    assert "not decided: 1" in export("stacked", "decisions", "decisions.csv")
    assert pd.read_csv("decisions.csv").reviewer[3] == "proposals"
    kept = {
        name: content for name, content in stored.items() if name.startswith(("masks", "review"))
    }
    assert kept.items() <= files_in(Path("stacked")).items()


@with_drafts
def test_its_draft_sample_and_imported_decisions_hold(release, run, export):
    assert "not decided: 1" in export("reviewed", "masks", "final")
    Path("photos/drafted.png").rename("photos/renamed.png")
    run(*RESUME)
    with server("reviewed") as ask:
        assert shown(ask, "renamed")["draft"].items() >= pen_draft(ask, "renamed").items()
        counts = ask("go", chosen={}, start=None, step=None)["progress"]["counts"]
    assert (counts["marked"], counts["sample"]) == (1, 2)  # Half of the sample is decided.
    Path("photos/renamed.png").rename("photos/drafted.png")
    run(*RESUME)
    export("reviewed", "decisions", "decisions.csv")
    assert Path("decisions.csv").read_text().count("a script") == 2
    assert pd.read_csv("decisions.csv")["in_sample"].sum() == SAMPLE
    before, after = map(pd.read_csv, ("exported/decisions.csv", "decisions.csv"))
    columns = before.columns.drop(["source", "made_by"], errors="ignore")
    pd.testing.assert_frame_equal(before[columns], after[columns])
