"""An import tells a person's outlines from a program's, and from our own that come back."""

import numpy as np
import pytest

from sled_dask import open_run, run_job
from sled_dask.labels.options import LabelOptions
from sled_dask.learn.training_set import choose_training_items
from sled_dask.store.run import StoredRun
from tests.helpers import (
    BY_HAND,
    IDS,
    A,
    B,
    C,
    D,
    E,
    encoded,
    files_in,
    make_archive,
    masks_in,
    write,
)
from tests.internals import Review
from tests.labelling import (
    HALVES,
    OUTLINES,
    RULER,
    TRUTHS,
    WRITERS,
    each,
    left_half,
    outline_of,
    write_coco,
    write_yolo,
)
from tests.person import states


@pytest.mark.parametrize("form", WRITERS)
def test_labels_with_confidences_are_proposals(person, out, tmp_path, command, form):
    person.decide(A, "accepted")
    path = WRITERS[form](tmp_path / "model", each(HALVES, score=0.26))
    said = command("import", out, path, "--overwrite")
    assert "1 decided otherwise, 4 proposed" in said and "--as corrections" in said
    assert "1 decided otherwise, 4 unchanged" in command("import", out, path)
    run = open_run(out)
    assert np.array_equal(run.mask(B), left_half(TRUTHS[B]))
    assert run.table["origin"].to_pylist() == ["accepted"] + ["proposed"] * 4
    export = ("export", out, "--format", "masks", "--to")
    assert "1 accepted; 4 proposed by another program" in command(*export, tmp_path / "all")
    assert "1 image in" in command(*export, tmp_path / "reviewed", "--reviewed")
    assert "4 corrected" in command("import", out, path, "--as", "corrections")


def test_a_proposal_waits_for_review_and_is_accepted_as_shown(person, out, tmp_path, command):
    path = write_coco(tmp_path, each(HALVES))
    command("import", out, path, "--as", "proposals", "--reviewer", "a segmenter")
    assert "5 unchanged" in command("import", out, path, "--as", "proposals")
    shown = person.look(B)
    assert not shown["isDecided"] and shown["maker"] == "a segmenter"
    assert person.progress()["counts"]["undecided"] == 5
    person.decide(B, "accepted")
    assert person.state(B) == "accepted" and not person.progress()["warning"]
    assert np.array_equal(open_run(out).mask(B), left_half(TRUTHS[B]))
    person.undo(B)
    assert person.state(B) == "proposed"


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *(
            (kind, "set")
            for kind in ("masks", "crops", "coco", "yolo", "labelme", "pairs", "nnunet")
        ),
        *((kind, "set.csv") for kind in ("decisions", "measurements")),
    ],
)
@pytest.mark.long
def test_every_export_names_a_proposals_maker(person, out, tmp_path, command, kind, name):
    path = write_coco(tmp_path / "model", each(HALVES))
    command("import", out, path, "--as", "proposals", "--reviewer", "Segmenter-9")
    person.draw(A, (120, 160), 20, 20, 90, 90)
    for image_id in IDS[1:]:
        person.decide(image_id, "accepted")
    command("export", out, "--format", kind, "--to", tmp_path / "sets" / name)
    content = b"".join(files_in(tmp_path / "sets").values())
    assert content.count(b"Segmenter-9") >= len(IDS)


def test_the_estimate_judges_the_outlines_that_were_offered(person, out, tmp_path, command):
    path = write_coco(tmp_path, each(HALVES))
    command("import", out, path, "--as", "proposals", "--reviewer", "a segmenter")
    for image_id in IDS:
        person.decide(image_id, "accepted")
    review = Review(StoredRun(out))
    review.sample = IDS
    assert "judging 5 proposed by a segmenter:" in review.estimate()
    assert review.estimate().endswith("need no change: 100.0 %")
    person.undo(A)
    person.undo(A)
    person.decide(A, "accepted")
    review = Review(StoredRun(out))
    review.sample = IDS
    assert review.estimate().endswith("need no change: 80.0 %")


def test_the_estimate_and_learning_leave_proposals_out(tmp_path, out, client, command):
    archive = make_archive(tmp_path / "twelve", 12)
    run = run_job(archive / "images", out, client=client).run
    command("import", out, write_yolo(tmp_path, each(HALVES, score=0.9)))
    review = Review(StoredRun(out))
    review.sample = IDS
    assert review.estimate() is None
    with pytest.raises(ValueError, match="there are 0"):
        choose_training_items(review, None, LabelOptions())
    for name in (A, B):
        (archive / f"masks/{name}_segmentation.png").unlink()
    items, _ = choose_training_items(review, archive / "masks", LabelOptions())
    own = {item.image_id: item.final.mask() for item in items if not item.is_example}
    np.testing.assert_equal(own, {name: run.mask(name) for name in (A, B)})


def test_unsure_shapes_are_dropped_only_when_asked(rerun, out, tmp_path, command):
    path = write_yolo(tmp_path, each(HALVES, (0, RULER, {"score": 0.1}), score=0.8))
    command("import", out, path)
    assert open_run(out).mask(A)[4, 4]
    assert "5 proposed" in command("import", out, path, "--min-confidence", 0.5)
    assert np.array_equal(open_run(out).mask(A), left_half(TRUTHS[A]))


@pytest.mark.parametrize("kind", ["masks", "coco", "coco-polygons", "yolo", "a copy of masks/"])
@pytest.mark.long
def test_our_outlines_are_no_corrections_when_the_run_has_moved_on(
    person, archive, out, tmp_path, command, kind
):
    person.draw(A, (120, 160), 10, 20, 90, 70)
    exported = {name: open_run(out).mask(name) for name in IDS}
    to = tmp_path / ("old.json" if "coco" in kind else "old")
    if " " in kind:
        for name, mask in exported.items():
            write(to / f"{name}.png", encoded(mask))
    else:
        command("export", out, "--format", kind, "--to", to)
    person.draw(A, (120, 160), 30, 30, 60, 60)
    before = masks_in(out)
    for method in ("kmeans", "sp-merging"):
        command("run", archive / "images", "--out", out, "--overwrite", "--method", method)
    assert not before.items() & masks_in(out).items()
    said = command("import", out, to, "--overwrite", *BY_HAND)
    assert "Imported: 5 unchanged." in said and "--accept-unchanged" in said
    assert list(states(out).values()) == ["corrected"] + ["undecided"] * 4
    assert "4 accepted, 1 decided otherwise" in command(
        "import", out, to, "--accept-unchanged", *BY_HAND
    )
    assert all(np.array_equal(open_run(out).mask(name), exported[name]) for name in IDS[1:])
    assert "4 unchanged" in command("import", out, to, "--accept-unchanged", *BY_HAND)


def test_a_withdrawn_import_can_be_made_again(person, out, tmp_path, command):
    path = write_coco(tmp_path, each(HALVES))
    command("import", out, path, *BY_HAND)
    person.undo(C)
    assert "1 corrected, 4 unchanged" in command("import", out, path, *BY_HAND)


def test_the_box_of_a_deleted_outline_is_not_outlined_again(rerun, out, tmp_path, command):
    ours = {name: outline_of(open_run(out).mask(name)) for name in IDS}
    images = {name: [(0, ours[name], {"segmentation": []}), ours[name]] for name in IDS}
    del images[B][1]
    images[C][1] = RULER
    said = command("import", out, write_coco(tmp_path, images), *BY_HAND)
    assert "1 corrected, 1 not labelled, 3 unchanged" in said
    assert open_run(out).mask(C).sum() == 170


@pytest.mark.parametrize(
    ("empties", "flags", "words"),
    [
        ([E], (), "4 corrected, 1 without a lesion"),
        ([D, E], (), "3 corrected, 2 not labelled"),
        ([D, E], ("--empty", "no-lesion"), "3 corrected, 2 without a lesion"),
        ([E], ("--empty", "unlabelled"), "4 corrected, 1 not labelled"),
    ],
)
def test_what_empty_labels_mean(rerun, out, tmp_path, command, empties, flags, words):
    path = write_coco(tmp_path, each(HALVES) | {name: [] for name in empties})
    assert words in command("import", out, path, *flags, *BY_HAND)


def test_a_dry_run_says_the_same_and_writes_nothing(rerun, out, tmp_path, command):
    path = write_coco(tmp_path, each(HALVES) | {E: []})
    before = files_in(out)
    said = command("import", out, path, "--dry-run", *BY_HAND)
    assert "Would be imported: 4 corrected, 1 without a lesion." in said
    assert {name: content for name, content in files_in(out).items() if "lock" not in name} == {
        name: content for name, content in before.items() if "lock" not in name
    }
    assert "Imported: 4 corrected, 1 without a lesion." in command("import", out, path, *BY_HAND)


def test_a_manifest_pairs_labels_of_any_name(rerun, archive, out, tmp_path, command):
    write_coco(tmp_path, {"task 1": [HALVES[A]], "task 2": [OUTLINES[B]]})
    write_yolo(tmp_path, {"third": [HALVES[C]]})
    write(tmp_path / "elsewhere.png", (archive / f"images/{C}.png").read_bytes())
    rows = [f"{archive}/images/{A}.png,set.json::task 1.png", "elsewhere.png,labels/third.txt"]
    write(tmp_path / "pairs.csv", "\n".join(["image,truth", *rows, "gone.png,labels/third.txt"]))
    said = command("import", out, tmp_path / "pairs.csv", *BY_HAND)
    assert "2 corrected" in said and "gone.png" in said
    assert all(np.array_equal(open_run(out).mask(name), left_half(TRUTHS[name])) for name in (A, C))


def test_boxes_of_our_own_outlines_are_nobodys_corrections(rerun, out, tmp_path, command):
    boxes = {name: outline_of(open_run(out).mask(name)) for name in IDS} | {E: HALVES[E]}
    said = command("import", out, write_coco(tmp_path, each(boxes, segmentation=[])), *BY_HAND)
    assert "4 not labelled, 1 outlined from a box" in said


def test_what_is_lost_or_unsure_makes_no_image_healthy(rerun, out, tmp_path, command):
    lost = write_coco(tmp_path / "a", each(HALVES) | {E: [(0, HALVES[E], {"image_id": 99})]})
    assert "4 corrected, 1 not labelled" in command("import", out, lost, "--dry-run", *BY_HAND)
    unsure = each(HALVES, confidence=0.9) | {E: [(0, HALVES[E], {"confidence": 0.1})]}
    said = command("import", out, write_coco(tmp_path / "b", unsure), "--min-confidence", 0.5)
    assert "1 not labelled, 4 proposed" in said and "--min-confidence" in said


def test_a_damaged_line_makes_no_proposal(rerun, out, tmp_path, command):
    labels = write_yolo(tmp_path, each(HALVES))
    write(labels / f"{A}.txt", (labels / f"{A}.txt").read_text() + "0 0.1 0.2 0.3\n")
    assert "5 corrected" in command("import", out, labels, *BY_HAND)


@pytest.mark.parametrize("form", [*WRITERS, "masks"])
def test_unmarked_labels_are_a_persons_only_if_the_user_says_so(rerun, archive, out, command, form):
    path = archive / "masks" if form == "masks" else WRITERS[form](archive / "tool", each(HALVES))
    said = command("import", out, path, status=2)
    assert said.count("\n") == 1 and "--as corrections" in said and "--as proposals" in said
    assert not (out / "review").exists()
    assert "5 corrected" in command("import", out, path, "--reviewer", "Ada")


def test_a_reviewers_name_does_not_make_a_programs_labels_corrections(
    rerun, out, tmp_path, command
):
    path = write_yolo(tmp_path, each(HALVES, score=0.9))
    assert "5 proposed" in command("import", out, path, "--reviewer", "Ada")


def test_an_edit_of_our_export_is_a_correction_until_most_masks_lack_our_mark(
    rerun, out, tmp_path, command
):
    command("export", out, "--format", "masks", "--to", tmp_path / "set")
    write(tmp_path / f"set/{A}_segmentation.png", encoded(left_half(TRUTHS[A])))
    assert "1 corrected, 4 unchanged" in command("import", out, tmp_path / "set")
    for name in (B, C):
        write(tmp_path / f"set/{name}_segmentation.png", encoded(left_half(TRUTHS[name])))
    assert "who made" in command("import", out, tmp_path / "set", status=2)
