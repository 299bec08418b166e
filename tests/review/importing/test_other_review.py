"""Two copies of one run, reviewed apart."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from sled_dask import run_job
from tests.helpers import A, B, C, D, E, files_in, write
from tests.person import Person, decided_mask, edit_mask, rectangle, states

SHAPE = (120, 160)
EDIT = rectangle(SHAPE, 60, 40, 100, 80)


@pytest.fixture
def theirs(person, out, tmp_path):
    """They differ from us about A and B, and agree about C. Only they have decided D."""
    copy = shutil.copytree(out, tmp_path / "copy")
    edit_mask(out, A, EDIT)
    person.look(A)
    person.decide(B, "unusable")
    person.decide(C, "no lesion")
    other = Person(copy, "other")
    edit_mask(copy, A, ~EDIT)
    other.look(A)
    other.decide(B, "no lesion")
    other.draw(B, SHAPE, 10, 10, 60, 50)
    other.decide(C, "no lesion")
    other.decide(D, "accepted")
    other.decide(E, "unusable")
    other.undo(E)
    return copy


@pytest.mark.parametrize("release", ["0.3.0", "now"])
def test_copied_decisions_that_overrule_ours_are_named_until_they_are_settled(
    theirs, person, archive, out, command, sled, tmp_path, release
):
    shutil.copytree(theirs / "review", out / "review", dirs_exist_ok=True)
    disputed = [A, B]
    if release == "0.3.0":  # Then only different reviewers tell the copies apart.
        disputed = [B]
        for path in out.glob("review/decisions/*"):
            content = json.loads(path.read_text())
            del content["follows"]
            write(path, json.dumps(content))
        person = Person(out)
    for said in (
        command("export", out, "--format", "masks", "--to", tmp_path / "final"),
        sled("report", out),
        person.progress()["warning"],
    ):
        assert f"by two people ({len(disputed)}): {', '.join(disputed)}." in said
    assert np.array_equal(decided_mask(out, A), ~EDIT)
    assert person.progress(name="disputed")["counts"]["disputed"] == len(disputed)
    assert "other said 'corrected', unaware of 'unusable' by tester" in person.look(B)["remark"]
    for name in disputed:
        person.decide(name, "accepted")
    assert "two people" not in command("run", archive, "--out", out) + person.progress()["warning"]


def test_changing_a_decision_that_one_has_seen_is_no_dispute(rerun, person, archive, out, sled):
    shutil.copy(archive / f"images/{A}.png", archive / "images/twin.png")
    rerun()
    person.decide(A, "unusable")
    person.decide("twin", "no lesion")
    Person(out, "other").draw(A, SHAPE, 10, 10, 60, 50)
    person.undo("twin")
    assert "two people" not in sled("report", out)


@pytest.mark.parametrize("part", ["", "review", "review/masks"])
def test_importing_it_takes_its_decisions_and_overrules_none(theirs, out, command, tmp_path, part):
    said = command("import", out, theirs / part)
    assert "Imported: 1 accepted, 2 decided otherwise, 1 unchanged." in said
    assert list(states(out).values()) == [
        "corrected",
        "unusable",
        "no lesion",
        "accepted",
        "undecided",
    ]
    assert "2 corrected, 2 unchanged" in command("import", out, theirs / part, "--overwrite")
    assert np.array_equal(decided_mask(out, A), ~EDIT)
    said = command("export", out, "--format", "decisions", "--to", tmp_path / "d.parquet")
    assert "two people" not in said
    assert list(pd.read_parquet(tmp_path / "d.parquet").reviewer[1:4]) == [
        "other",
        "tester",
        "other",
    ]


def test_its_decisions_go_by_content_and_its_masks_alone_are_not_read(
    theirs, archive, client, command, tmp_path
):
    for old, new in ((A, B), (B, C), (C, D)):
        write(tmp_path / f"renamed/{new}.png", (archive / f"images/{old}.png").read_bytes())
    third = tmp_path / "third"
    run_job(tmp_path / "renamed", third, client=client)
    for name, content in files_in(theirs / "review/masks").items():
        write(tmp_path / "loose" / name, content)
    assert "masks of a review's decisions" in command("import", third, tmp_path / "loose", status=2)
    assert f"damaged or changed (1): {D}" in command("import", third, theirs / "review")
    assert states(third) == {B: "corrected", C: "corrected", D: "no lesion"}
    assert np.array_equal(decided_mask(third, B), ~EDIT)
