"""No group is parted, every image is in one part, and the same input gives the same split."""

import json
import random
from collections import Counter

import openpyxl
import pytest
import yaml
from hypothesis import assume, given
from hypothesis import strategies as st
from pycocotools.coco import COCO

from sled_dask import UsageError, run_job
from sled_dask.export.splitting import (
    PARTS,
    completed,
    dealt,
    joined_groups,
    parted_groups,
    shares_in,
)
from tests.helpers import encoded, write
from tests.internals import synthetic_lesion

SHARES = st.sampled_from(["80/20", "70/15/15", "0.1/0.1/0.8", "50/0/50"]).map(shares_in)
#: Each image's patient, lesion and class.
SETS = st.lists(
    st.tuples(st.integers(0, 40), st.integers(0, 200), st.sampled_from("abc")), max_size=80
)


def split(images, shares):
    links = {name: [(0, f"{patient}"), (1, f"{lesion}")] for name, (patient, lesion, _) in images}
    groups = joined_groups(links)
    assume(len(set(groups.values())) >= len(shares))
    return dealt(groups, {name: kind for name, (*_, kind) in images}, shares)


@given(SETS, SHARES)
def test_any_set_is_dealt_whole_and_alike(rows, shares):
    images = [(f"i{number}", row) for number, row in enumerate(rows)]
    parts = split(images, shares)
    assert parts.keys() == dict(images).keys() and set(parts.values()) == shares.keys()
    for column in (0, 1):
        groups = {name: row[column] for name, row in images}
        places = {(groups[name], part) for name, part in parts.items()}
        assert len(places) == len(set(groups.values()))
    assert split(images, shares) == parts


@given(st.lists(st.tuples(st.integers(0, 9), st.sampled_from([*PARTS, None]))))
def test_joining_groups_never_trains_on_a_held_out_image(rows):
    groups = {f"i{n}": f"{group}" for n, (group, _) in enumerate(rows)}
    own = {f"i{n}": part for n, (_, part) in enumerate(rows) if part}
    assert completed(own, groups, joins_groups=False).items() >= own.items()
    parts = completed(own, groups, joins_groups=True)
    assert not parted_groups(parts, groups)
    assert all(PARTS.index(parts[name]) >= PARTS.index(part) for name, part in own.items())


def test_each_class_has_its_share_of_each_part():
    rng = random.Random(0)
    groups = {f"i{n}": f"p{rng.randrange(400)}" for n in range(1500)}
    classes = dict(zip(groups, rng.choices("abcd", (100, 20, 6, 2), k=1500), strict=True))
    shares = shares_in("70/15/15")
    counts = Counter((classes[name], part) for name, part in dealt(groups, classes, shares).items())
    for kind, total in Counter(classes.values()).items():
        for part, share in shares.items():
            assert counts[kind, part] / total == pytest.approx(share, abs=0.04)


@pytest.mark.parametrize("text", ["70/15", "70,15,15", "100", "0/50/50", "40/20/20/20", "70//30"])
def test_wrong_shares_are_refused(text):
    with pytest.raises(UsageError, match="add up to 100"):
        shares_in(text)


#: Of 24 images: the set's own part, which parts the patients 5 and 6, and a diagnosis.
OWN = ["train"] * 16 + ["valid"] * 4 + ["Test"] * 4
OTHER = ["train", "val", "train", "exclude"] * 6
DX = ["nevus", "nevus", "nevus", "mel: in situ"] * 6


@pytest.fixture(scope="module")
def runs(tmp_path_factory, client):
    """One set, with its split in folders or in its table, whose patients' cells are merged."""
    top = tmp_path_factory.mktemp("splits")
    book = openpyxl.Workbook()
    book.active.append(["image", "Patient ID", "dx", "subset"])
    for n in range(24):
        write(top / f"set/{OWN[n]}/images/{n}.png", encoded(synthetic_lesion(n, 64, 48)[0]))
        book.active.append([f"{n}.png", None if n % 3 else f"P{n // 3}", DX[n], OWN[n]])
    for row in range(2, 26, 3):
        book.active.merge_cells(f"B{row}:B{row + 2}")
    book.save(top / "table.xlsx")
    run_job(top / "set", top / "folders", client=client)
    run_job(top / "set", top / "table", metadata=top / "table.xlsx", client=client)
    rows = (f"{n}.png,{OTHER[n]},{DX[n].upper() if n == 0 else DX[n]}\n" for n in range(24))
    write(top / "other.csv", "".join(["image,mine,dx\n", *rows]).encode())
    run_job(top / "set", top / "other", metadata=top / "other.csv", client=client)
    return top


@pytest.fixture
def export_parts(runs, tmp_path, command):
    def export(run, kind, *flags):
        to = tmp_path / f"{len(list(tmp_path.iterdir()))}"
        said = command("export", runs / run, "--format", kind, "--to", to, *flags)
        parts = {
            int(path.stem.partition("_")[0]): next(
                part for part in path.parts[::-1] if part in PARTS
            )
            for path in to.rglob("*.png")
        }
        return [parts[number] for number in range(24)], said, to

    return export


def parted(parts):
    return [n for n in range(8) if len(set(parts[3 * n : 3 * n + 3])) > 1]


def test_yolo_keeps_the_sets_own_split_and_warns_of_its_leak(export_parts):
    own = ["train"] * 16 + ["val"] * 4 + ["test"] * 4
    parts, said, to = export_parts("folders", "yolo")
    assert parts == own and "the set's folders" in said and "Warning" not in said
    assert yaml.safe_load((to / "data.yaml").read_text())["test"] == "images/test"
    parts, said, _ = export_parts("table", "yolo")
    assert parts == own and "this split parts (2): P5 (15 in train but 16 in val), P6" in said
    assert "Grouped by Patient ID" in said and "0 without Patient ID" in said
    assert export_parts("table", "masks", "--split", "subset")[0] == own


def test_a_column_never_trains_on_what_the_folders_hold_out(export_parts):
    own = ["train"] * 16 + ["val"] * 4 + ["test"] * 4
    parts, said, to = export_parts("other", "yolo", "--class-from", "dx")
    assert parts == own and "--split mine takes that" in said
    assert yaml.safe_load((to / "data.yaml").read_text())["names"] == {0: DX[3], 1: DX[0]}
    made = json.loads((to / "provenance.json").read_text())["export"]
    assert made == {"class_from": "dx", "split": "source_folder", "grouped_by": []}
    assert export_parts("other", "coco", "--split", "source_folder")[0] == own


def test_folders_by_a_column_are_stratified_too(export_parts):
    parts, said, _ = export_parts("folders", "crops", "--split", "80/20", "--by", "image_id")
    assert "val lacks" in said
    parts, *_ = export_parts("table", "crops", "--split", "50/25/25", "--by", "dx")
    assert len(set(zip(parts, DX, strict=True))) == 6


def test_a_given_group_beats_that_split_and_trains_on_no_held_out_image(export_parts):
    parts, *_ = export_parts("table", "yolo", "--group", "patient id")
    assert parts == ["train"] * 15 + ["val"] * 3 + ["test"] * 6


def test_every_format_is_split_by_one_rule_with_its_classes(export_parts):
    flags = ("--split", "50/25/25", "--class-from", "dx")
    kinds = ("yolo", "coco", "labelme", "masks", "crops")
    made = {kind: export_parts("table", kind, *flags) for kind in kinds}
    parts, said, yolo = made["yolo"]
    assert all(other == parts for other, *_ in made.values()) and not parted(parts)
    assert len(set(zip(parts, DX, strict=True))) == 6 and "lacks" not in said
    assert "val: 6 images, 2 groups; mel: in situ (" in said
    names = yaml.safe_load((yolo / "data.yaml").read_text())["names"]
    for n, (part, dx) in enumerate(zip(parts, DX, strict=True)):
        assert names[int((yolo / f"labels/{part}/{n}.txt").read_text().split()[0])] == dx
        assert (
            json.loads((made["labelme"][2] / f"{part}/{n}.json").read_text())["shapes"][0]["label"]
            == dx
        )
        assert (made["crops"][2] / f"{part}/{dx.replace(':', '_')}/{n}_crop.png").exists()
    coco = COCO(made["coco"][2] / "annotations/instances_test.json")
    for one in coco.anns.values():
        number = int(coco.imgs[one["image_id"]]["file_name"].removesuffix(".png"))
        assert (parts[number], DX[number]) == ("test", coco.cats[one["category_id"]]["name"])


def test_a_class_that_a_part_lacks_is_named(export_parts):
    said = export_parts("table", "yolo", "--class-from", "subset")[1]
    assert "val lacks Test, train" in said


@pytest.mark.parametrize(
    ("kind", "to", "flags", "words"),
    [
        ("coco", "a.json", ("--split", "80/20"), "for a folder"),
        ("decisions", "a.csv", ("--split", "80/20"), "is for the formats"),
        ("masks", "a", ("--group", "dx"), "add one"),
        ("masks", "a", ("--split", "dx"), "not train, val or test"),
        ("yolo", "a", ("--split", "80/0/20"), "needs a part for validation"),
        ("yolo", "a", ("--group", "patient"), "did you mean 'Patient ID'"),
    ],
)
def test_flags_that_cannot_be_meant_are_refused(runs, tmp_path, command, kind, to, flags, words):
    words_given = ("export", runs / "table", "--format", kind, "--to", tmp_path / to, *flags)
    assert words in command(*words_given, status=2)


def test_altered_copies_stay_together_and_validation_comes_from_train(
    tmp_path, out, client, command
):
    for n in range(18):
        name = f"{'test' if n >= 15 else 'train'}/p{n // 3}_jpg.rf.{n:032x}.png"
        write(tmp_path / "set" / name, encoded(synthetic_lesion(n, 64, 48)[0]))
    run_job(tmp_path / "set", out, client=client)
    command("export", out, "--format", "yolo", "--to", tmp_path / "yolo")
    found = Counter((path.parent.name, path.name[:2]) for path in tmp_path.glob("yolo/images/*/*"))
    assert set(found.values()) == {3} and found["test", "p5"]
    assert Counter(part for part, _ in found) == {"train": 4, "val": 1, "test": 1}
