"""Each export says what made it and whose each outline is, and that is known when it comes back."""

import csv
import json

import numpy as np
import pytest
from PIL import Image
from pycocotools.coco import COCO

from sled_dask import Settings, __version__, open_run, run_job
from tests.helpers import IDS, A, B, C, D, E, encoded, jaccard, pixels, write
from tests.internals import as_stored, synthetic_lesion
from tests.labelling import HALVES, write_coco

ORIGINS = {A: "automatic", B: "corrected", C: "accepted", D: "proposed", E: "automatic"}
SETS = {"masks": "m", "coco": "c.json", "coco-polygons": "p", "yolo": "y", "labelme": "l"}


@pytest.fixture
def exported(person, out, tmp_path, command):
    person.draw(B, (120, 160), 10, 20, 90, 70)
    person.decide(C, "accepted")
    command("import", out, write_coco(tmp_path, {D: [HALVES[D]]}), "--as", "proposals")

    def exported(kind, name):
        command("export", out, "--format", kind, "--to", tmp_path / name)
        return tmp_path / name

    return exported


def test_every_export_states_its_release_settings_and_origins(exported):
    stated = []
    for kind in ("masks", "crops"):
        texts = {path.name[:12]: Image.open(path).info for path in exported(kind, kind).iterdir()}
        stated.append((json.loads(texts[A]["Comment"]), {n: t["Origin"] for n, t in texts.items()}))
    coco = COCO(exported("coco", "coco") / "annotations/instances_default.json")
    origins = {
        coco.imgs[one["image_id"]]["file_name"][:12]: one["origin"] for one in coco.anns.values()
    }
    stated.append((coco.dataset["info"], origins))
    yolo = json.loads((exported("yolo", "yolo") / "provenance.json").read_text())
    stated.append((yolo, {name: keys["origin"] for name, keys in yolo["outlines"].items()}))
    files = {
        path.stem: json.loads(path.read_text())["sled-dask"]
        for path in exported("labelme", "labelme").glob("*.json")
    }
    stated.append((files[A], {name: keys["origin"] for name, keys in files.items()}))
    for made_by, origins in stated:
        assert origins == ORIGINS and made_by["version"] == __version__
        assert Settings(**made_by["settings"]) == Settings()
    for kind in ("measurements", "decisions"):
        rows = list(
            csv.DictReader(exported(kind, f"{kind}.csv").read_text("utf-8-sig").splitlines())
        )
        assert {row["image_id"]: row["origin"] for row in rows} == ORIGINS
        assert rows[0]["made_by"].startswith(f"sled-dask {__version__} by our extended SLED")


@pytest.mark.long
def test_origins_come_back_into_another_run_and_evaluate_warns(
    exported, archive, tmp_path, client, command, sled
):
    for kind, name in SETS.items():
        path = exported(kind, name)
        other = run_job(
            archive, tmp_path / f"run-{kind}", settings=Settings(method="kmeans"), client=client
        ).run
        other.import_labels(path, client=client)
        assert dict(zip(IDS, other.table["origin"].to_pylist(), strict=True)) == ORIGINS
        scores = tmp_path / "scores"
        said = command("evaluate", path, "--truth", archive / "masks", "--out", scores)
        assert "a person accepted or corrected (2)" in said
    assert "2 of its outlines are a person's" in sled("compare", tmp_path / "run-yolo", scores)


def test_an_outline_that_is_mended_in_labelme_comes_back_alone(exported, out, command):
    folder = exported("labelme", "labelme")
    content = json.loads((folder / f"{A}.json").read_text())
    assert pixels(folder / content["imagePath"]).shape[:2] == (
        content["imageHeight"],
        content["imageWidth"],
    )
    content["shapes"][0]["points"] = HALVES[A].tolist()
    write(folder / f"{A}.json", json.dumps(content, indent=2))
    assert "1 corrected, 4 unchanged" in command("import", out, folder)
    again = ("export", out, "--format", "labelme", "--to", folder, "--overwrite")
    assert "set-aside-1" in command(*again)
    write(folder / "notes.txt", "mine")
    assert "notes.txt" in command(*again, status=2)


def test_a_coco_folder_fits_a_reader_that_ignores_exif(tmp_path, out, client, command):
    rgb, truth = synthetic_lesion(2, 160, 120)
    for tag in (1, 3, 6, 8):
        tags = Image.Exif()
        tags[274] = tag
        write(tmp_path / f"in/{tag}/photo.jpg", encoded(as_stored(rgb, tag), "JPEG", exif=tags))
    run_job(tmp_path / "in", out, client=client)
    words = ("export", out, "--format", "coco", "--to", tmp_path / "coco")
    command(*words)
    coco = COCO(tmp_path / "coco/annotations/instances_default.json")
    for one in coco.anns.values():
        photo = pixels(tmp_path / "coco/images/default" / coco.imgs[one["image_id"]]["file_name"])
        assert (
            np.abs(photo - rgb.astype(int)).mean() < 5
            and jaccard(coco.annToMask(one) > 0, truth) > 0.85
        )
    assert open_run(out).import_labels(tmp_path / "coco", client=client) == {"unchanged": 4}
    assert "set-aside" not in command(*words, "--overwrite")
