"""Copies and patients stay in one part as an archive grows, and the field's loaders read it."""

import json
import re

import cv2
import datasets
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from sled_dask import UsageError, open_run, run_job
from tests.helpers import IDS, ROOT, encoded, files_in, pixels, rows_in, touch, write, write_dicom
from tests.internals import synthetic_lesion


def photo(number):
    return synthetic_lesion(number, 160, 120)[0]


@pytest.fixture
def parts(out, tmp_path, client):
    """Run on `set/`, export it, and return the part of each image that was exported."""

    def parts(metadata=None, **flags):
        run = run_job(tmp_path / "set", out, metadata=metadata, client=client).run
        run.export("pairs", tmp_path / "pairs", overwrite=True, client=client, **flags)
        return {path.stem: path.parts[-3] for path in tmp_path.glob("pairs/*/masks/*")}

    return parts


def test_next_weeks_export_moves_nothing_and_copies_follow(parts, tmp_path, out):
    for number in range(12):
        write(tmp_path / f"set/{number}.png", encoded(photo(number)))
    first = parts(split="50/25/25")
    for number in range(12):
        copy = np.rot90(cv2.resize(photo(number), (133, 133)), number)[:, :: number % 3 - 1 or 1]
        write(tmp_path / f"set/copy{number}.jpg", encoded(copy.copy(), "JPEG"))
    (tmp_path / "set/0.png").rename(tmp_path / "set/renamed.png")
    write(tmp_path / "set/new.png", encoded(photo(99)))
    second = parts()
    second["0"] = second.pop("renamed")
    assert second.items() >= first.items() | {(f"copy{n}", part) for n, part in first.items()}
    rows = rows_in(out)
    assert rows["copy5"]["copy_group"] == rows["5"]["copy_group"] == "5"
    assert rows["new"]["copy_group"] is None
    page = (out / "report.html").read_text()
    assert "24 images are copies of 12 pictures" in page and "Copies of one picture" in page


@pytest.mark.parametrize("way", ["dicom", "folders", "numbers", "public ids"])
def test_patients_are_not_parted(parts, tmp_path, way):
    rows = ["image,Patient #"]
    for number in range(12):
        patient, path = number // 3, tmp_path / f"set/{number}.png"
        if way == "dicom":
            path.parent.mkdir(exist_ok=True)
            write_dicom(path.with_suffix(".dcm"), photo(number), PatientID=f"Secret{patient}")
            continue
        if way == "folders":
            path = tmp_path / f"set/patient_0{patient}/{number}.png"
        elif way == "public ids":
            path = tmp_path / f"set/ISIC_000000{patient}_aug_{number}.png"
        write(path, encoded(photo(number)))
        rows.append(f"{number}.png,{1001 + patient}{'.0' * (number % 2)}")
    write(tmp_path / "t.csv", "\n".join(rows))
    found = parts(tmp_path / "t.csv" if way == "numbers" else None, split="50/25/25")
    places = {(int(name.rpartition("_")[2]) // 3, part) for name, part in found.items()}
    assert (len(found), len(places), len(set(found.values()))) == (12, 4, 3)
    assert not any(b"Secret" in content for content in files_in(tmp_path / "pairs").values())


def test_a_held_out_folder_stays_out_of_train_and_an_unknown_one_stops(parts, tmp_path):
    for number in range(10):
        write(
            tmp_path / f"set/{'test' if number > 6 else 'images'}/{number}.png",
            encoded(photo(number)),
        )
    found = parts(split="70/15/15")
    assert {name for name, part in found.items() if part == "test"} == set("789")
    assert set(found.values()) == {"train", "val", "test"}
    (tmp_path / "set/images").rename(tmp_path / "set/train")
    (tmp_path / "set/test").rename(tmp_path / "set/eval")
    with pytest.raises(UsageError, match="'eval', and not train"):
        parts()


def test_hugging_face_loads_the_pairs_with_their_classes(archive, out, tmp_path, client):
    rows = (f"{name},{n % 2}.0,{1 - n % 2}.0\n" for n, name in enumerate(IDS))
    write(tmp_path / "t.csv", "image,MEL,NV\n" + "".join(rows))
    run = run_job(archive, out, metadata=tmp_path / "t.csv", client=client).run
    run.export("pairs", tmp_path / "pairs", split="60/20/20", class_from="MEL,NV", client=client)
    loaded = datasets.load_dataset(
        "imagefolder", data_dir=str(tmp_path / "pairs"), cache_dir=str(tmp_path / "cache")
    )
    for part, theirs in {"train": "train", "val": "validation", "test": "test"}.items():
        ours = run.part(part)
        assert len(ours) == len(loaded[theirs]) == ours.table.num_rows > 0
        for name, (image, mask), row in zip(ours.ids, ours, loaded[theirs], strict=True):
            assert np.array_equal(row["image"], image) and np.array_equal(row["mask"], mask)
            assert row["label"] == ("NV", "MEL")[IDS.index(name) % 2]
    assert run.import_labels(tmp_path / "pairs", client=client) == {"unchanged": 5}


def test_an_nnunet_set_has_ones_and_our_fold(rerun, out, tmp_path, client):
    run, to = open_run(out), tmp_path / "Dataset501_Lesions"
    with pytest.raises(UsageError, match="no split yet"):
        run.part("train")
    for _ in range(2):
        run.export("nnunet", to, split="60/20/20", overwrite=True, client=client)
    (fold,) = json.loads((to / "splits_final.json").read_text())
    assert fold == {part: run.part(part).ids for part in ("train", "val")}
    assert json.loads((to / "dataset.json").read_text())["numTraining"] == 4
    (name,) = run.part("test").ids
    assert np.array_equal(pixels(to / f"labelsTs/{name}.png"), run.mask(name))
    assert np.array_equal(pixels(to / f"imagesTs/{name}_0000.png"), run.image(name))
    run.export("decisions", tmp_path / "d.csv", client=client)
    assert list(pd.read_csv(tmp_path / "d.csv").part) == run.table["part"].to_pylist()
    assert run_job(to, tmp_path / "again", client=client).metrics["jaccard"] == 1


def test_flagged_outlines_are_counted_listed_and_left_out_on_request(
    rerun, archive, out, tmp_path, command
):
    noise = np.random.default_rng(0).integers(100, 140, (120, 160, 3), np.uint8)
    write(archive / "images/cup.png", encoded(noise))
    rerun()
    export = "export", out, "--format", "yolo", "--to"
    assert "Flagged and not reviewed: 1 of" in command(*export, tmp_path / "all")
    table = pd.read_csv(tmp_path / "all/split.csv")
    assert list(table.image_id[table.needs_review]) == ["cup"]
    assert "1 left out as flagged" in command(*export, tmp_path / "some", "--without-flagged")
    assert not list(tmp_path.glob("some/*/*/cup.*"))


def test_copies_that_disagree_on_their_class_get_neither(tmp_path, out, command):
    for name, number in (("benign/a", 0), ("benign/b", 1), ("malignant/z", 1)):
        write(tmp_path / f"set/{name}.png", encoded(photo(number)))
    command("run", tmp_path / "set", "--out", out)
    flags = "--format", "crops", "--class-from", "source_folder", "--to", tmp_path / "crops"
    assert "b is benign but z is malignant" in command("export", out, *flags)
    assert [path.name for path in tmp_path.glob("crops/*gn*/*")] == ["a_crop.png"]


def test_the_changelogs_recipe_keeps_an_earlier_split(rerun, out, tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    old = dict(zip(IDS, ("test", "val", "train", "train", "test"), strict=True))
    touch(tmp_path, *(f"old/images/{part}/{name}.jpg" for name, part in old.items()))
    exec(re.search(r"```python(.*?)```", (ROOT / "CHANGELOG.md").read_text(), re.DOTALL)[1])
    command("export", out, "--format", "yolo", "--to", "new", "--split", "old-split.csv")
    assert {path.stem: path.parent.name for path in tmp_path.glob("new/images/*/*")} == old


def test_a_run_without_fingerprints_gets_them_when_split_or_resumed(parts, tmp_path, out, client):
    for number in range(6):
        write(tmp_path / f"set/{number}.png", encoded(photo(number)))
        write(tmp_path / f"set/copy{number}.jpg", encoded(photo(number), "JPEG"))
    run_job(tmp_path / "set", out, client=client)
    table = pq.read_table(out / "metrics.parquet")
    pq.write_table(table.select(table.column_names[:-3]), out / "metrics.parquet")
    for path in out.glob(".sled/records/*"):
        path.write_text(re.sub(r'"fingerprint": "\w+",', "", path.read_text()))
    open_run(out).export("pairs", tmp_path / "first", split="34/33/33", client=client)
    for part in ("train", "val", "test"):
        ids = open_run(out).part(part).ids
        assert len(ids) == 4 == 2 * len({name[-1] for name in ids})
    assert run_job(tmp_path / "set", out, client=client).reused == 12
    assert rows_in(out)["copy3"]["copy_group"] == "3"
