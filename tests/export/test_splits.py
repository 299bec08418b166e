"""No group is parted, every image is in one part, and the same input gives the same split."""

import json
import random
import shutil
from collections import Counter

import numpy as np
import openpyxl
import pytest
import yaml
from hypothesis import assume, given
from hypothesis import strategies as st
from PIL import Image
from pycocotools.coco import COCO

from sled_dask import UsageError, open_run, run_job
from sled_dask.export.dealing import PARTS, dealt, shares_in
from sled_dask.export.groups import joined, names_patients
from tests.helpers import encoded, write
from tests.internals import synthetic_lesion

SHARES = st.sampled_from(["80/20", "70/15/15", "0.1/0.1/0.8", "50/0/50"]).map(shares_in)
#: Each image's patient, lesion, class and own part, and the week in which it comes.
SETS = st.lists(
    st.tuples(
        st.integers(0, 40),
        st.integers(0, 200),
        st.sampled_from("abc"),
        st.sampled_from([*[None] * 12, "val", "test"]),
        st.integers(0, 3),
    ),
    max_size=80,
)


def split(images, shares, kept, own):
    links = ({name: str(row[column]) for name, row in images.items()} for column in (0, 1))
    classes = {name: row[2] for name, row in images.items()}
    return dealt(joined(list(images), links), classes, shares, kept, own, {})


@given(SETS, SHARES)
def test_any_set_is_dealt_whole_and_alike(rows, shares):
    images = {f"i{number}": row for number, row in enumerate(rows)}
    links = [{name: row[column] for name, row in images.items()} for column in (0, 1)]
    assume(len(set(joined(list(images), links).values())) >= len(shares))
    parts, left_out = split(images, shares, {}, {})
    assert parts.keys() == images.keys() and set(parts.values()) == shares.keys() and not left_out
    assert split(dict(reversed(images.items())), shares, {}, {}).parts == parts


@given(SETS, SHARES, st.booleans())
def test_a_growing_archive_never_moves_leaks_or_trains_on_the_held_out(rows, shares, has_own):
    kept = {}
    for week in range(4):
        images = {f"i{number}": row for number, row in enumerate(rows) if row[4] <= week}
        own = {name: row[3] for name, row in images.items() if row[3] and has_own}
        parts, left_out = split(images, shares, kept, own)
        assert parts.items() >= kept.items() | own.items() and parts.keys() == images.keys()
        assert all(parts[name] != "test" for name in left_out)
        for column in (0, 1):
            places = {(images[name][column], parts[name]) for name in parts.keys() - left_out}
            assert len(places) == len(dict(places))
        kept = parts


def test_new_groups_fill_the_parts_toward_their_shares():
    shares, groups = shares_in("70/15/15"), {str(n): str(n) for n in range(400)}
    parts = dealt(groups, {}, shares, dict.fromkeys(map(str, range(200)), "train"), {}, {}).parts
    assert Counter(parts.values()) == {"train": 280, "val": 60, "test": 60}


@pytest.mark.parametrize(
    "heading",
    ["patient", "PatientID", "anon_patient_id", "Patient #", "subject no.", "lesion_id", "MRN"],
)
def test_patients_are_known_by_any_usual_heading(heading):
    assert names_patients(heading)
    assert not any(map(names_patients, ["patient_age", "lesion", "case", "path", "image_id"]))


def test_each_class_has_its_share_of_each_part():
    rng = random.Random(0)
    groups = {f"i{n}": f"p{rng.randrange(400)}" for n in range(1500)}
    classes = dict(zip(groups, rng.choices("abcd", (100, 20, 6, 2), k=1500), strict=True))
    shares = shares_in("70/15/15")
    counts = Counter(
        (classes[name], part)
        for name, part in dealt(groups, classes, shares, {}, {}, {}).parts.items()
    )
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
    for photo in top.glob("set/*/images/*"):
        write(top / "flat" / photo.name, photo.read_bytes())
    book.active.delete_cols(4)
    book.save(top / "plain.xlsx")
    run_job(top / "flat", top / "plain", metadata=top / "plain.xlsx", client=client)
    rows = (f"{n}.png,{OTHER[n]},{DX[n].upper() if n == 0 else DX[n]}\n" for n in range(24))
    write(top / "other.csv", "".join(["image,mine,dx\n", *rows]).encode())
    run_job(top / "set", top / "other", metadata=top / "other.csv", client=client)
    return top


@pytest.fixture
def export_parts(runs, tmp_path, command):
    """Export a copy of a run, which keeps its split within a test. Left out is None."""

    def export(run, kind, *flags, status=0):
        if not (tmp_path / run).exists():
            shutil.copytree(runs / run, tmp_path / run)
        to = tmp_path / f"{len(list(tmp_path.iterdir()))}"
        said = command(
            "export", tmp_path / run, "--format", kind, "--to", to, *flags, status=status
        )
        parts = {
            int(path.stem.partition("_")[0]): next(one for one in path.parts[::-1] if one in PARTS)
            for path in to.rglob("*.png")
        }
        return [parts.get(number) for number in range(24)], said, to

    return export


def parted(parts):
    return [n for n in range(8) if len(set(parts[3 * n : 3 * n + 3]) - {None}) > 1]


def test_the_sets_own_split_stays_whatever_the_shares(export_parts):
    own = ["train"] * 16 + ["val"] * 4 + ["test"] * 4
    parts, said, to = export_parts("folders", "yolo", "--split", "50/25/25")
    assert parts == own and "the set's folders" in said and "Warning" not in said
    assert yaml.safe_load((to / "data.yaml").read_text())["test"] == "images/test"


def test_the_lesser_parts_of_a_patient_whom_the_set_parts_are_left_out(export_parts):
    safe = ["train"] * 15 + [None, "val", "val", None, None] + ["test"] * 4
    parts, said, _ = export_parts("table", "yolo")
    assert parts == safe and "part (3): 15 (train), 18 (val), 19 (val)" in said
    assert "Grouped by Patient ID" in said and "0 without Patient ID" in said
    assert export_parts("table", "pairs", "--group", "image_id")[0] == safe
    assert export_parts("table", "masks", "--split", "subset", "--new-split")[0] == safe


def test_a_split_word_that_we_do_not_know_stops_the_export(export_parts):
    assert "mine has 'exclude'" in export_parts("other", "yolo", status=2)[1]
    parts, _, to = export_parts("other", "yolo", "--class-from", "dx", "--split", "source_folder")
    assert parts == ["train"] * 16 + ["val"] * 4 + ["test"] * 4
    assert yaml.safe_load((to / "data.yaml").read_text())["names"] == {0: DX[3], 1: DX[0]}


def test_the_split_is_kept_until_a_new_one_is_asked_for(export_parts, tmp_path):
    parts, _, first = export_parts("plain", "crops", "--split", "50/25/25", "--by", "dx")
    assert len(set(zip(parts, DX, strict=True))) == 6
    assert export_parts("plain", "pairs")[0] == parts
    assert "--new-split" in export_parts("plain", "yolo", "--split", "80/20", status=2)[1]
    anew = export_parts("plain", "yolo", "--split", "80/20", "--new-split")[0]
    assert "test" not in anew and (tmp_path / "plain/review/split-before-1.parquet").exists()
    table = "--split", first / "split.csv"
    assert "would move" in export_parts("plain", "yolo", *table, status=2)[1]
    assert export_parts("plain", "yolo", *table, "--new-split")[0] == parts


def test_a_split_from_a_table_takes_shares_only_once(export_parts, tmp_path):
    parts, _, first = export_parts("plain", "masks", "--split", "50/25/25")
    export_parts("plain", "masks", "--split", first / "split.csv", "--new-split")
    assert export_parts("plain", "masks", "--split", "60/20/20")[0] == parts
    assert "by 60/20/20" in export_parts("plain", "masks", "--split", "70/15/15", status=2)[1]
    stored = tmp_path / "plain/review/split.parquet"
    stored.write_bytes(bytes(40) + stored.read_bytes()[40:])
    assert "Restore it" in export_parts("plain", "pairs", status=2)[1]


def test_every_format_is_split_by_one_rule_with_its_classes(export_parts):
    flags = ("--split", "50/25/25", "--class-from", "dx")
    kinds = ("yolo", "coco", "labelme", "masks", "crops", "pairs")
    made = {kind: export_parts("plain", kind, *flags) for kind in kinds}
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


@pytest.mark.parametrize("kin", ["patient", "copy"])
def test_a_part_outlasts_the_files_that_were_dealt_into_it(tmp_path, client, command, kin):
    def export(week):
        run_job(tmp_path / "in", tmp_path / "out", client=client)
        to = tmp_path / f"week{week}"
        command("export", tmp_path / "out", "--format", "masks", "--split", "40/30/30", "--to", to)
        return {name[0]: part for name, part in parts_in(tmp_path / "out").items()}

    def fill(week, seeds):
        shutil.rmtree(tmp_path / "in", ignore_errors=True)
        for number, seed in enumerate(seeds):
            folder = f"patient_{number}" if kin == "patient" else ""
            photo = Image.fromarray(synthetic_lesion(seed)[0]).resize((160 - 8 * week, 120))
            name = f"{number}-{week}.png"
            write(tmp_path / "in" / folder / name, encoded(np.asarray(photo), "PNG"))

    fill(1, range(7))
    before = export(1)
    fill(2, range(10, 19) if kin == "patient" else range(9))
    assert export(2).items() > before.items()


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("ISIC_0000000,val\n1,test", "the run has no image 1, and the table has no row for"),
        ("ISIC_0000000,val\nISIC_0000000,test", "two parts to ISIC_0000000"),
        ("ISIC_0000000,val\n,test", "a part but no image_id"),
        ("ISIC_0000000,tset", "ISIC_0000000 has 'tset', and not train, val or test. Mend"),
    ],
)
def test_no_row_of_a_splits_table_is_dropped_in_silence(rerun, out, tmp_path, command, rows, words):
    (tmp_path / "parts.csv").write_text(f"image_id,part\n{rows}\n")
    flags = "--format", "masks", "--split", tmp_path / "parts.csv", "--to", tmp_path / "set"
    assert words in command("export", out, *flags, status=2)


def parts_in(out):
    table = open_run(out).table.to_pydict()
    return dict(zip(table["image_id"], table["part"], strict=True))
