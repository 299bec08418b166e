"""`--overwrite` deletes only what is proved to be ours and unedited."""

import json
import re
import shutil
import signal
import subprocess
from pathlib import Path

import cv2
import pytest
from PIL import Image, PngImagePlugin

from tests.helpers import SLED, encoded, files_in, pixels, wait_for, write

MASK = "ISIC_0000001_segmentation.png"


def set_aside(said):
    return Path(re.search(r"kept as (.*)", said)[1])


@pytest.mark.parametrize("level", range(1, 7))
def test_somebodys_masks_are_refused_at_any_compression(export, archive, tmp_path, level):
    for path in archive.glob("masks/*"):
        write(tmp_path / "pillow" / path.name, encoded(pixels(path), compress_level=level))
        content = cv2.imencode(".png", pixels(path), (cv2.IMWRITE_PNG_COMPRESSION, level))[1]
        write(tmp_path / "opencv" / path.name, content.tobytes())
    for name in ("pillow", "opencv"):
        theirs = files_in(tmp_path / name)
        assert "something other" in export("masks", name, "--overwrite", status=2)
        assert files_in(tmp_path / name) == theirs


def test_an_edited_mask_is_refused_or_set_aside_with_its_folder(export, tmp_path):
    export("masks", "final")
    path = tmp_path / "final" / MASK
    texts = PngImagePlugin.PngInfo()
    for key, text in Image.open(path).text.items():
        texts.add_text(key, text)
    edit = pixels(path)[::-1].copy()
    write(path, encoded(edit, compress_level=3))
    assert f"edited since (such as {MASK})" in export("masks", "final", "--overwrite", status=2)
    write(path, encoded(edit, compress_level=3, pnginfo=texts))  # as some editors save it
    edited = files_in(tmp_path / "final")
    assert files_in(set_aside(export("masks", "final", "--overwrite"))) == edited
    assert files_in(tmp_path / "final") != edited


@pytest.mark.parametrize(
    ("kind", "name", "edited"),
    [
        ("coco", "c.json", "c.json"),
        ("measurements", "m.csv", "m.csv"),
        ("decisions", "d.csv", "d.csv"),
        ("crops", "crops", "crops/ISIC_0000001_crop.png"),
        ("yolo", "yolo", "yolo/images/*/ISIC_0000001.png"),
    ],
)
def test_only_an_edited_export_is_set_aside(export, person, tmp_path, kind, name, edited):
    export(kind, name)
    person.decide("ISIC_0000004", "unusable")
    assert "kept as" not in export(kind, name, "--overwrite")
    assert not list(tmp_path.glob("*set-aside*"))
    copies = {}
    for edit in (b" ", b"\n"):
        (path,) = tmp_path.glob(edited)
        write(path, path.read_bytes() + edit)
        theirs = files_in(tmp_path / name)
        copies[set_aside(export(kind, name, "--overwrite"))] = theirs
    assert len(copies) == 2
    assert {path: files_in(path) for path in copies} == copies


def test_a_coco_file_that_was_indented_and_renamed_is_set_aside(export, tmp_path):
    export("coco", "c.json")
    content = json.loads((tmp_path / "c.json").read_text())
    content["categories"][0]["name"] = "melanoma"
    write(tmp_path / "c.json", edited := json.dumps(content, indent=2))
    assert set_aside(export("coco", "c.json", "--overwrite")).read_text() == edited


def test_without_the_cache_only_an_export_that_would_change_is_set_aside(
    export, person, tmp_path, monkeypatch
):
    export("masks", "final")
    before = files_in(tmp_path / "final")
    monkeypatch.setenv("SLED_CACHE", str(tmp_path / "another cache"))
    assert "kept as" not in export("masks", "final", "--overwrite")
    shutil.rmtree(tmp_path / "another cache")
    person.decide("ISIC_0000004", "unusable")
    assert files_in(set_aside(export("masks", "final", "--overwrite"))) == before


@pytest.mark.parametrize(
    ("kind", "name"),
    [("masks", "m"), ("crops", "c.zip"), ("coco", "c.json"), ("yolo", "y"), ("decisions", "d.csv")],
)
def test_an_empty_export_replaces_nothing(export, person, tmp_path, kind, name):
    person.undo("ISIC_0000001")
    export(kind, name)
    full = files_in(tmp_path / name)
    assert "nothing was exported" in export(kind, name, "--reviewed", "--overwrite", status=1)
    assert files_in(tmp_path / name) == full
    assert "0 images in" in export(kind, f"new-{name}", "--reviewed")


@pytest.mark.long
def test_the_next_export_removes_what_a_killed_one_left(export, out, tmp_path, client):
    def scratch_folders():
        return sorted(path.parent for path in tmp_path.glob(".sled-export-*/*"))

    other = shutil.copytree(out, tmp_path / "other")
    flags = ["--format", "yolo", "--to", tmp_path / "yolo", "--cluster", client.scheduler.address]
    with subprocess.Popen([*SLED, "export", other, *flags]) as process:
        wait_for(lambda: any(tmp_path.glob(".sled-export-*/*/images")), pause=0)
        process.send_signal(signal.SIGSTOP)
        running = scratch_folders()
        export("masks", "masks")
        is_spared = running and scratch_folders() == running
        process.kill()
    assert is_spared
    write(tmp_path / ".sled-export-theirs/notes.txt", "not known to be ours")
    export("coco", "c.json")
    assert scratch_folders() == [tmp_path / ".sled-export-theirs"]


def test_a_figure_does_not_replace_a_photograph(archive, sled):
    a, b, *_ = sorted(archive.glob("images/*"))
    photograph = b.read_bytes()
    assert set_aside(sled("explain", a, "--out", b)).read_bytes() == photograph
