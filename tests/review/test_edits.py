"""Whatever lies in `masks/` and is not the run's own becomes a correction, or is set aside."""

import os
import shutil

import cv2
import numpy as np
import pytest
from PIL import Image

from sled_dask import Settings, run_job
from sled_dask.store.run import StoredRun
from tests.helpers import IDS, A, B, C, D, E, encoded, masks_in, pixels, write
from tests.internals import Review
from tests.person import decided_mask, edit_mask, kept_files, rectangle, states

SHAPE = (120, 160)
EDIT = rectangle(SHAPE, 60, 40, 100, 80)


def path_of(out, image_id):
    return out / f"masks/{image_id}_segmentation.png"


def painted(levels, *strokes):
    """Each stroke is a rectangle's sides and its level."""
    levels = levels.copy()
    for *sides, level in strokes:
        levels[rectangle(SHAPE, *sides)] = level
    return levels


@pytest.mark.parametrize("overwrite", [False, True])
def test_unclear_paint_is_set_aside_and_speaks_for_nobody(rerun, out, command, caplog, overwrite):
    masks = masks_in(out)
    a, b, c, d, e = (pixels(path_of(out, name)) for name in IDS)
    files = {
        A: encoded(painted(a, (2, 2, 40, 20, 127))),
        B: encoded(painted(b, (2, 2, 40, 3, 127))),
        C: encoded(painted(c, (2, 2, 40, 8, 127), (2, 100, 40, 118, 255))),
        D: encoded(np.dstack([d, ~d])),  # The whole lesion is erased.
        E: encoded(np.dstack([e, painted(np.full_like(e, 255), (0, 0, 9, 9, 0))])),
    }
    for name, content in files.items():
        write(path_of(out, name), content)
    said = command("export", out, "--format", "masks", "--to", out.with_name("final"), status=1)
    assert said.count("neither clearly lesion nor skin") == 5
    assert "sets changed ones aside" in said
    rerun(overwrite=overwrite)
    assert caplog.text.count("It is set aside as") == 5
    assert kept_files(out) == set(files.values())
    assert masks_in(out) == masks


def test_erasing_and_a_soft_brush_make_corrections(rerun, out):
    levels = pixels(path_of(out, A))
    opacity = painted(np.full_like(levels, 255), (0, 0, 80, 120, 0))
    write(path_of(out, A), encoded(np.dstack([levels] * 3 + [opacity])))
    write(path_of(out, B), encoded(cv2.GaussianBlur(EDIT * np.uint8(255), (0, 0), 4)))
    write(path_of(out, C), encoded(np.dstack([EDIT * np.uint8(255)] * 4)))  # white on nothing
    rerun()
    assert np.array_equal(decided_mask(out, A), (levels & opacity) > 0)
    assert (decided_mask(out, B) != EDIT).sum() < 0.05 * EDIT.sum()
    assert np.array_equal(decided_mask(out, C), EDIT)


@pytest.mark.parametrize("overwrite", [False, True])
def test_edits_in_a_copy_without_hidden_folders_are_kept(rerun, archive, out, overwrite):
    shutil.rmtree(out / ".sled")
    edit = edit_mask(out, A, EDIT)
    same_area = edit_mask(out, B, np.roll(pixels(path_of(out, B)) > 0, 5))
    rerun(archive.rename(archive.with_name("moved")), overwrite=overwrite)
    assert list(states(out).values()) == ["corrected", "corrected", *["undecided"] * 3]
    assert np.array_equal(decided_mask(out, A), EDIT)
    assert {edit, same_area} <= kept_files(out)


def test_swapped_names_are_noticed_without_hidden_folders(rerun, person, archive, out):
    before = masks_in(out)
    drawn = person.draw(A, SHAPE, 10, 10, 60, 50)
    shutil.rmtree(out / ".sled")
    first, second = (archive / f"images/{name}.png" for name in (A, B))
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0])
    first.write_bytes(contents[1])
    assert states(out)[A] == "stale"
    rerun()
    assert [states(out)[name] for name in (A, B)] == ["undecided", "corrected"]
    assert np.array_equal(decided_mask(out, B), drawn)
    assert masks_in(out)[f"{B}_segmentation.png"] == before[f"{A}_segmentation.png"]
    assert not list(out.glob("review/set-aside/*"))


def test_an_edit_without_a_record_stays_with_its_photograph(archive, out, client, tmp_path):
    write(tmp_path / "in/b/1.png", (archive / f"images/{B}.png").read_bytes())
    run_job(tmp_path / "in", out, client=client)
    shutil.rmtree(out / ".sled")
    edit_mask(out, "1", EDIT)
    write(tmp_path / "in/a/1.png", (archive / f"images/{A}.png").read_bytes())
    run_job(tmp_path / "in", out, client=client)
    review = Review(StoredRun(out))
    by_folder = {image.source[-7]: review.status(image).state for image in review.images.values()}
    assert by_folder == {"a": "undecided", "b": "corrected"}


def test_a_file_under_a_new_images_name_is_kept(rerun, archive, out):
    for name in ("notes", "broken"):
        write(path_of(out, name), f"my {name}")
    shutil.copy(archive / f"images/{A}.png", archive / "images/notes.png")
    write(archive / "images/broken.png", "junk")
    rerun()
    assert kept_files(out) == {b"my notes", b"my broken"}


def test_an_exported_mask_that_is_put_back_is_no_correction(rerun, person, out, command, tmp_path):
    person.draw(A, SHAPE, 10, 10, 60, 50)
    command("export", out, "--format", "masks", "--to", tmp_path / "final")
    person.decide(A, "unusable")
    shutil.copytree(tmp_path / "final", out / "masks", dirs_exist_ok=True)
    rerun()
    assert list(states(out).values()) == ["unusable", *["undecided"] * 4]
    assert len(list(out.glob("review/set-aside/*"))) == 1


@pytest.mark.parametrize("how", ["resume", "overwrite", "no record", "photograph fails", "renamed"])
def test_an_edited_mask_is_kept_before_the_run_restores_its_own(rerun, archive, out, capsys, how):
    masks = masks_in(out)
    photo = archive / f"images/{D}.png"
    content = photo.read_bytes()
    saved = edit_mask(out, D, EDIT)
    if how == "no record":
        (out / ".sled/records/2-1.json").unlink()
    if how == "photograph fails":
        photo.write_text("junk")
    if how == "renamed":
        photo.rename(archive / "mole.png")
    rerun(overwrite=how == "overwrite", progress=True)
    assert f"The mask of {D} was edited" in capsys.readouterr().out
    (archive / "mole.png").unlink(missing_ok=True)
    photo.write_bytes(content)
    rerun()
    assert masks_in(out).items() >= masks.items()
    assert np.array_equal(decided_mask(out, D), EDIT)
    assert len(list(out.glob("review/decisions/*"))) == 1
    assert saved in kept_files(out)


def test_the_latest_word_wins_whatever_the_files_times_say(rerun, person, out):
    edit_mask(out, A, EDIT)
    os.utime(out / f"masks/{A}_segmentation.png", (4e9, 4e9))
    person.decide(A, "unusable")
    person.decide(B, "unusable")
    edit_mask(out, B, EDIT)
    os.utime(out / f"masks/{B}_segmentation.png", (1e9, 1e9))
    copy = shutil.copytree(out, out.with_name("copy"), copy_function=shutil.copy)
    rerun()
    assert list(states(out).values())[:2] == ["unusable", "corrected"]
    assert states(copy) == states(out)
    edit_mask(out, A, EDIT)
    assert person.state(A) == "corrected"


def test_a_mask_drawn_for_a_failed_image_is_a_correction(rerun, archive, out):
    Image.fromarray(EDIT).save(archive / f"images/{A}.png")  # It is taken for a mask.
    (archive / "list.csv").write_text(f"image\nimages/{A}.png\n")
    assert rerun(archive / "list.csv").failed == 1
    edit_mask(out, A, ~EDIT)
    rerun(archive / "list.csv")
    assert np.array_equal(decided_mask(out, A), ~EDIT)


def test_damage_saving_anew_and_a_later_run_are_no_edits(rerun, out):
    earlier = Review(StoredRun(out))
    masks = masks_in(out)
    paths = sorted((out / "masks").iterdir())
    paths[0].write_bytes(encoded(EDIT)[:-40])
    paths[1].write_bytes(encoded(EDIT[1:]))
    paths[2].write_bytes(encoded(pixels(paths[2])))
    assert list(Review(StoredRun(out)).changed_masks) == [A, B]
    rerun()
    assert masks_in(out) == masks
    rerun(overwrite=True, settings=Settings(round_outline=False))
    earlier.check_mask(earlier.images[A])
    assert "later run" in earlier.changed_masks[A].what
    assert kept_files(out) == {encoded(EDIT)[:-40], encoded(EDIT[1:])}


def test_a_backup_of_other_masks_overrules_no_decision(rerun, person, out, tmp_path, capsys):
    backup = shutil.copytree(out / "masks", tmp_path / "backup")
    person.decide(A, "unusable")
    rerun(overwrite=True, settings=Settings(round_outline=False))
    shutil.copytree(backup, out / "masks", dirs_exist_ok=True)
    assert list(states(out).values()) == ["unusable", *["undecided"] * 4]
    rerun(progress=True, settings=Settings(round_outline=False))
    assert f"{A} was written by another run or an export" in capsys.readouterr().out
    assert states(out)[A] == "unusable"


def test_an_edit_under_a_former_name_counts_before_any_run(rerun, archive, out):
    (archive / f"images/{A}.png").rename(archive / "images/mole.png")
    rerun()
    edit_mask(out, A, EDIT)
    assert np.array_equal(decided_mask(out, "mole"), EDIT)
