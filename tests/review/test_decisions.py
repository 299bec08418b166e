"""Nothing that a person has done is lost, or ends up with another photograph."""

import json
import os
import shutil

import numpy as np
import pytest
from PIL import Image

from sled_dask import ImageError, Settings, run_job
from sled_dask.review.page.deciding import ChangedError
from sled_dask.store.run import StoredRun
from tests.helpers import IDS, A, B, C, D, encoded, files_in, masks_in, pixels, rows_in
from tests.internals import Review
from tests.person import Person, decided_mask, edit_mask, rectangle, states

SHAPE = (120, 160)
EDIT = rectangle(SHAPE, 60, 40, 100, 80)


def test_only_a_changed_photograph_makes_a_decision_stale(rerun, person, archive, out):
    masks = masks_in(out)
    accepted = pixels(out / f"masks/{A}_segmentation.png") > 0
    person.decide(A, "accepted")
    person.draw(B, SHAPE, 10, 10, 60, 50)
    person.decide(C, "unusable")
    saved = files_in(out / "review")
    (archive / f"images/{B}.png").touch()
    assert rerun().reused == 5
    Image.open(archive / f"images/{C}.png").rotate(180).save(archive / f"images/{C}.png")
    assert person.state(C) == "stale"
    rerun(overwrite=True, settings=Settings(round_outline=False))
    assert masks_in(out)[f"{A}_segmentation.png"] != masks[f"{A}_segmentation.png"]
    assert list(map(person.state, IDS[:4])) == ["accepted", "corrected", "stale", "undecided"]
    assert np.array_equal(decided_mask(out, A), accepted)
    assert "photograph has changed" in person.look(C)["remark"]
    assert files_in(out / "review") == saved
    assert "<b>1</b>stale" in (out / "report.html").read_text()


def test_a_decision_follows_renaming_and_zipping(person, archive, out, client):
    drawn = person.draw(B, SHAPE, 10, 10, 60, 50)
    (archive / f"images/{B}.png").rename(archive / "images/mole.png")
    (archive / f"images/{C}.png").rename(archive / f"images/{B}.png")
    run_job(shutil.make_archive(archive, "zip", archive), out, client=client)
    assert (person.state("mole"), person.state(B)) == ("corrected", "undecided")
    assert np.array_equal(decided_mask(out, "mole"), drawn)


@pytest.mark.parametrize("overwrite", [False, True])
def test_namesakes_keep_their_ids(archive, out, client, tmp_path, overwrite):
    def add(folder, image_id):
        (tmp_path / "in" / folder).mkdir(parents=True)
        shutil.copy(archive / f"images/{image_id}.png", tmp_path / "in" / folder / "IMG_1.png")

    def folders():
        return {image_id: row["source"].split("/")[-2] for image_id, row in rows_in(out).items()}

    add("b", B)
    add("c", C)
    (tmp_path / "in/d").mkdir()
    (tmp_path / "in/d/IMG_1.png").write_text("junk")
    run_job(tmp_path / "in", out, client=client)
    Person(out).decide("IMG_1__2", "unusable")
    add("a", A)
    run_job(tmp_path / "in", out, client=client, overwrite=overwrite)
    assert folders() == {"IMG_1": "b", "IMG_1__2": "c", "IMG_1__3": "d", "IMG_1__4": "a"}
    moved = shutil.copytree(tmp_path / "in", tmp_path / "moved", ignore=lambda *_: ["b", "d"])
    assert run_job(moved, out, client=client).reused == 2
    assert states(out) == {"IMG_1__2": "unusable", "IMG_1__4": "undecided"}


def test_copies_share_a_decision_until_one_gets_its_own(rerun, person, archive, out):
    person.decide(A, "accepted")
    shutil.copy(archive / f"images/{A}.png", archive / "images/copy.png")
    rerun()
    assert person.state("copy") == "accepted"
    person.decide("copy", "unusable")
    assert (person.state(A), person.state("copy")) == ("accepted", "unusable")
    (archive / "images/copy.png").rename(archive / "images/spare.png")
    rerun()
    assert (person.state(A), person.state("spare")) == ("accepted", "unusable")


@pytest.mark.parametrize("tag", [3, 6])
def test_a_decision_is_turned_with_its_photograph(rerun, archive, out, tag):
    exif = Image.Exif()
    exif[0x0112] = tag
    Image.open(archive / f"images/{A}.png").save(archive / f"images/{A}.png", exif=exif)
    rerun(overwrite=True)
    drawn = Person(out).draw(A, SHAPE, 10, 10, 60, 50)
    rerun(overwrite=True, settings=Settings(exif="apply"))
    assert np.array_equal(decided_mask(out, A), np.rot90(drawn, {3: 2, 6: -1}[tag]))


def test_a_second_tab_cannot_decide_unseen_and_undo_goes_back_one(person, out):
    other = Person(out)
    seen = other.look(A)
    person.draw(A, SHAPE, 10, 10, 60, 50)
    with pytest.raises(ChangedError):
        other.decide(A, "accepted", seen)
    assert other.decide(A, "accepted") is None  # Accepting a correction keeps it.
    other.decide(A, "no lesion")
    person.undo(A)
    assert other.state(A) == "corrected"


def test_nothing_is_decided_on_a_photograph_that_cannot_be_shown(rerun, archive, out):
    (archive / f"images/{B}.png").write_text("junk")
    rerun()
    person = Person(out)
    (archive / f"images/{A}.png").unlink()
    shutil.copy(archive / f"images/{D}.png", archive / f"images/{C}.png")
    for verdict in ("accepted", "no lesion", "unusable"):
        with pytest.raises(ImageError, match="run the job again with their new path"):
            person.decide(A, verdict)
        with pytest.raises(ImageError, match="has changed since the run"):
            person.decide(C, verdict)
    for verdict in ("accepted", "no lesion"):
        with pytest.raises(ImageError, match="is not a JPEG"):
            person.decide(B, verdict)
    person.decide(B, "unusable")
    assert list(states(out).values()) == ["undecided", "unusable", *["undecided"] * 3]


@pytest.mark.parametrize("photographs", ["there", "gone"])
def test_a_copy_without_hidden_folders_keeps_decisions(rerun, person, archive, out, photographs):
    person.decide(A, "unusable")
    shutil.rmtree(out / ".sled")
    if photographs == "gone":
        archive.rename(archive.with_name("away"))
    edit_mask(out, B, EDIT)
    expected = ["unusable", "corrected", *["undecided"] * 3]
    assert list(states(out).values()) == expected
    rerun(archive if archive.exists() else archive.with_name("away"))
    assert list(states(out).values()) == expected


def test_strays_are_ignored_and_unknown_keys_are_kept(rerun, person, out):
    path = out / "review/decisions" / person.decide(A, "unusable")
    content = json.loads(path.read_text())
    path.write_text(json.dumps(content | {"comment": "blurred"}))
    path.with_name(".ipynb_checkpoints").mkdir()
    shutil.copy(path, path.with_stem(f"{path.stem} (conflicted copy)"))
    path.with_name("notes.json").write_text("[")
    path.with_name(f".{'a' * 32}.partial").write_text(json.dumps(content | {"image_id": B}))
    rerun()
    progress = Review(StoredRun(out)).progress()
    assert (progress.states, progress.warnings) == ({"unusable": 1, "undecided": 4}, [])
    assert "blurred" in path.read_text()


def test_run_report_and_page_name_an_unreadable_decision(person, archive, out, client, sled):
    path = out / "review/decisions" / person.decide(A, "unusable")
    path.write_text(path.read_text()[:30])
    run = sled("run", archive, "--out", out, "--cluster", client.scheduler.address)
    page = Person(out).progress()["warning"]
    for said in (run, page, sled("report", out), (out / "report.html").read_text()):
        assert f"{path.relative_to(out.parent)}: Input data was truncated" in said


def test_a_name_that_is_not_utf8_can_be_reviewed(rerun, archive, out):
    (archive / f"images/{A}.png").rename(archive / "images" / os.fsdecode(b"caf\xe9.png"))
    rerun()
    Person(out).draw("caf_", SHAPE, 10, 10, 60, 50)
    assert states(out)["caf_"] == "corrected"


def test_accepting_an_empty_outline_says_that_there_is_no_lesion(rerun, archive, out):
    (archive / f"images/{A}.png").write_bytes(encoded(np.full((*SHAPE, 3), 255, np.uint8)))
    rerun()
    assert rows_in(out)[A]["lesion_area"] == 0
    Person(out).decide(A, "accepted")
    assert states(out)[A] == "no lesion"
