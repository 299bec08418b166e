import csv
import getpass
import json
import os
import shutil
import zipfile
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from sled_dask import run_job
from tests.helpers import encoded, files_in, jaccard, masks_in, pixels, record_in
from tests.person import Person, edit_mask, rectangle


def exported_ids(folder):
    return sorted(path.name[11] for path in folder.iterdir())


def test_masks_hold_the_final_set(export, out, tmp_path):
    said = export("masks", "final/masks")
    assert (
        "1 corrected; 1 without a lesion; 2 automatic and not reviewed; 1 left out as unusable"
        in said
    )
    final = masks_in(tmp_path / "final")
    are_automatic = [
        np.array_equal(pixels(tmp_path / "final/masks" / name), pixels(out / "masks" / name))
        for name in sorted(final)
    ]
    assert are_automatic == [True, False, False, True]
    assert pixels(tmp_path / "final/masks/ISIC_0000001_segmentation.png")[:60, :80].all()
    export("masks", "masks.zip")
    with zipfile.ZipFile(tmp_path / "masks.zip") as archive:
        assert {name: archive.read(name) for name in archive.namelist()} == final
        assert {info.external_attr >> 16 & 0o777 for info in archive.infolist()} == {0o644}


def test_crops_have_a_margin_and_the_photographs_pixels(export, archive, tmp_path):
    assert "No lesion, and so no file (1): ISIC_0000003." in export("crops", "crops")
    assert len(list((tmp_path / "crops").iterdir())) == 3
    crop = pixels(tmp_path / "crops/ISIC_0000001_crop.png")
    assert np.array_equal(crop, pixels(archive / "images/ISIC_0000001.png")[:77, :97])


@pytest.mark.parametrize("kind", ["crops", "masks"])
def test_by_makes_a_folder_of_each_value_and_none_is_a_path(export, rerun, tmp_path, kind):
    values = "ISIC_0000000,../../x\nISIC_0000001,../../X\nISIC_0000003,..\n"
    (tmp_path / "t.csv").write_text(f"image,dx\n{values}")
    rerun(metadata=tmp_path / "t.csv")
    export(kind, "sorted", "--by", "dx")
    export(kind, "sorted", "--by", "dx", "--overwrite")
    folders = {path.name[11]: path.parent.name for path in tmp_path.glob("sorted/*/*.png")}
    expected = {"0": "_._.._x__2", "1": "_._.._X", "4": "(none)"}
    assert folders == expected | ({"3": "_."} if kind == "masks" else {})
    export(kind, "folders", "--by", "source_folder")
    assert [path.name for path in tmp_path.glob("folders/*")] == ["images"]
    assert "no such column" in export(kind, "other", "--by", "site", status=2)
    assert "--by is for" in export("coco", "c.json", "--by", "dx", status=2)


def test_measurements_carry_metadata_as_text(export, rerun, archive, tmp_path):
    (tmp_path / "notes.csv").write_text("id,note,area\nISIC_0000001,=1+1,arm\n")
    rerun(metadata=tmp_path / "notes.csv")
    for name in ("m.parquet", "m.csv"):
        export("measurements", name)
    table = pd.read_parquet(tmp_path / "m.parquet")
    assert list(table.loc[1, ["area", "note", "manifest_area", "review"]]) == [
        61 * 81,
        "=1+1",
        "arm",
        "corrected",
    ]
    with (tmp_path / "m.csv").open(encoding="utf-8-sig") as file:
        assert [row["note"] for row in csv.DictReader(file)] == ["", "'=1+1", "", ""]


def test_nothing_is_overwritten_unasked_and_never_other_files(export, tmp_path):
    export("masks", "final")
    assert "--overwrite" in export("masks", "final", status=2)
    export("masks", "final", "--overwrite")
    (tmp_path / "final/notes.txt").touch()
    assert "something other" in export("masks", "final", "--overwrite", status=2)
    for name in ("out/masks", "archive/masks", "out/review/x"):
        assert "belongs to the run" in export("masks", name, "--overwrite", status=2)
    assert ".json" in export("coco", "coco.txt", status=2)


@pytest.mark.parametrize(
    ("kind", "name", "content"),
    [
        ("measurements", "clinic.csv", b"image_id,review,site\nISIC_0000001,yes,arm\n"),
        ("decisions", "other.parquet", b"PAR1"),
        ("coco", "instances.json", b'{"info": {}, "images": []}'),
        ("masks", "truth/ISIC_0000001_segmentation.png", encoded(np.eye(9, dtype=np.uint8))),
        ("crops", "mine/ISIC_0000001_crop.png", encoded(np.eye(9, dtype=np.uint8))),
        ("masks", "photos.zip", b"PK"),
    ],
)
def test_overwrite_replaces_only_our_own_export(export, tmp_path, kind, name, content):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(content)
    to = name.partition("/")[0]
    assert "something other" in export(kind, to, "--overwrite", status=2)
    assert (tmp_path / name).read_bytes() == content
    export(kind, f"ours-{to}")
    export(kind, f"ours-{to}", "--overwrite")


def test_an_export_that_has_become_an_input_is_not_replaced(export, rerun, out, tmp_path):
    export("measurements", "m.csv")
    export("masks", "final")
    rerun(metadata=tmp_path / "m.csv", truth=tmp_path / "final")
    shutil.copytree(out, tmp_path / "other")
    for kind, name in (("measurements", "m.csv"), ("masks", "final"), ("masks", "other/masks")):
        assert "belongs to the run" in export(kind, name, "--overwrite", status=2)


def test_what_is_sound_is_exported_and_the_rest_is_named(export, archive, out, tmp_path):
    shutil.copy(archive / "images/ISIC_0000002.png", archive / "images/ISIC_0000001.png")
    edit_mask(out, "ISIC_0000004", np.ones((50, 50), bool))
    edit_mask(out, "ISIC_0000003", np.ones((40, 40), bool))  # Its decision is still sound.
    said = export("masks", "final", status=1)
    assert "ISIC_0000003 is 40x40" in said
    assert "changed since the run (1)" in said and "ISIC_0000001.png. Run the job again" in said
    assert "ISIC_0000004 is 50x50, but the photograph is 160x120" in said
    assert exported_ids(tmp_path / "final") == ["0", "3"]


def test_copies_and_failed_images_are_named(export, rerun, archive):
    shutil.copy(archive / "images/ISIC_0000002.png", archive / "images/twin.png")
    (archive / "images/cut.png").write_text("junk")
    rerun()
    said = export("masks", "final")
    assert "twin (unusable, as ISIC_0000002)" in said
    assert "failed in the run (1): cut" in said


def test_moved_photographs_are_named_with_the_cure(export, archive, tmp_path):
    (archive / "images/ISIC_0000004.png").unlink()
    said = export("crops", "crops", status=1)
    assert "ISIC_0000004.png: it cannot be read" in said and "with their new path" in said
    assert exported_ids(tmp_path / "crops") == ["0", "1"]
    export("measurements", "m.csv", status=1)
    before = (tmp_path / "m.csv").read_bytes()
    archive.rename(tmp_path / "moved")
    assert "nothing was exported" in export("measurements", "m.csv", "--overwrite", status=1)
    assert (tmp_path / "m.csv").read_bytes() == before
    assert "may have changed (4)" in export("masks", "final")
    assert not list(tmp_path.glob(".sled-export*"))


@pytest.mark.long
@pytest.mark.parametrize("stop", ["terminate", "kill"])
def test_an_unfinished_run_is_named(start, many, out, gate, sled, client, tmp_path, stop):
    command = start(many, "--out", out, "--workers", 1, "--block-size", 4, env=gate.env)
    command.until(lambda: gate.arrivals() and list(out.glob(".sled/records/*")))
    getattr(command.process, stop)()
    command.process.wait()
    flags = ("--to", tmp_path / "final", "--cluster", client.scheduler.address)
    said = sled("export", out, "--format", "masks", *flags, status=1)
    count = len(list(tmp_path.glob("final/*")))
    assert count >= 4
    assert f"The run is unfinished: it has {count} of its 72 images" in said


@pytest.mark.parametrize(
    "damage", ["cut", "verdict", "renamed", "all gone", "mask is gone", "mask is cut", "mask drawn"]
)
def test_a_decision_that_cannot_be_read_stops_the_export(
    export, person, out, sled, tmp_path, damage
):
    path = min(out.glob("review/decisions/*"))
    content = json.loads(path.read_text())
    if damage.startswith("mask"):
        path = out / "review/masks" / content["mask"]
    if damage == "mask is gone":
        path.unlink()
    elif damage == "mask drawn":
        path.write_bytes(encoded(rectangle((120, 160), 5, 5, 9, 9)))
    elif damage == "renamed":
        path = path.rename(path.with_stem(f"{path.stem} (conflicted copy)"))
    elif damage == "all gone":
        path = path.parent
        shutil.rmtree(path)
    elif damage == "verdict":
        path.write_text(json.dumps(content | {"verdict": "blurred"}))
    else:
        path.write_bytes(path.read_bytes()[:60])
    assert str(path) in export("masks", "final", status=1)
    assert not (tmp_path / "final").exists()
    assert str(path) in sled("report", out)
    if damage.startswith("mask"):
        assert person.state("ISIC_0000001") == "unreadable"
        person.decide("ISIC_0000001", "accepted")
        export("masks", "final")


def test_an_edit_is_a_correction_before_any_run(export, out, tmp_path):
    edit = rectangle((120, 160), 60, 40, 100, 80)
    edit_mask(out, "ISIC_0000002", edit)
    assert "2 corrected" in export("masks", "final", "--reviewed")
    assert exported_ids(tmp_path / "final") == ["1", "2"]
    assert np.array_equal(pixels(tmp_path / "final/ISIC_0000002_segmentation.png") > 0, edit)


def test_decisions_say_who_did_what_and_when(export, out, tmp_path):
    automatic = [pixels(path) > 0 for path in sorted((out / "masks").iterdir())]
    edit = rectangle((120, 160), 60, 40, 100, 80)
    edit_mask(out, "ISIC_0000004", edit)
    export("decisions", "d.parquet")
    table = pd.read_parquet(tmp_path / "d.parquet").astype(object).fillna("-")
    assert list(table.verdict) == ["undecided", "corrected", "unusable", "no lesion", "corrected"]
    assert list(table.tool) == ["-", "pen", "-", "-", "an edit in masks/"]
    assert list(table.reviewer) == ["-", *["tester"] * 3, getpass.getuser()]
    drawn = rectangle((120, 160), 0, 0, 81, 61)
    overlaps = [1, jaccard(drawn, automatic[1]), "-", 0, jaccard(edit, automatic[4])]
    assert list(table.overlap) == overlaps
    for text in table.time[1:]:
        assert record_in(out)["started"] <= text <= datetime.now(UTC).isoformat()


def test_a_name_that_is_not_utf8_is_exported(export, rerun, archive, tmp_path):
    (archive / "images/ISIC_0000001.png").rename(archive / "images" / os.fsdecode(b"caf\xe9.png"))
    rerun()
    for kind in ("measurements", "decisions"):
        export(kind, f"{kind}.csv")
        assert "caf_,corrected" in (tmp_path / f"{kind}.csv").read_text()


@pytest.mark.parametrize("state", ["read-only", "full"])
@pytest.mark.long
def test_a_folder_that_cannot_be_written_to_is_exported_with_its_edits(
    small_disk, archive, out, client, sled, command, tmp_path, state
):
    run_job(archive, out, client=client)
    Person(out).decide("ISIC_0000002", "unusable")
    edit = rectangle((120, 160), 60, 40, 100, 80)
    edit_mask(out, "ISIC_0000001", edit)
    if state == "full":
        with suppress(OSError):
            (out / "filler").write_bytes(bytes(10**6))
    else:
        small_disk("ro")
    before = files_in(out)
    run = sled if state == "read-only" else command  # Our own workers need a place for keys.
    said = run("export", out, "--format", "masks", "--to", tmp_path / "final")
    assert "1 corrected; 3 automatic and not reviewed; 1 left out as unusable" in said
    assert np.array_equal(pixels(tmp_path / "final/ISIC_0000001_segmentation.png") > 0, edit)
    assert files_in(out) == before
