"""Sets as people have them: paired by the stated rules."""

import itertools
import json
import random
import shutil
import string
import zipfile
from pathlib import Path

import numpy as np
import pytest

from sled_dask import UsageError
from sled_dask.io import image_kind as looks
from sled_dask.io.image_kind import is_flat
from tests.helpers import encoded, touch
from tests.internals import discover, synthetic_lesion

PAIRS = [synthetic_lesion(seed, 64, 48) for seed in range(4)]
#: A photograph's path and its mask's. `n` counts the images, and `k` those of a split.
LAYOUTS = [
    ("s/LM{n}_orig.png", "s/LM{n}_contour.png"),
    ("imagesTr/c_{n}_0000.png", "labelsTr/c_{n}.png"),
    ("images/train/{n}.png", "ann_dir/train/{n}.png"),
    ("{n}_json/img.png", "{n}_json/label.png"),
    ("trainx/X_img_{n}.png", "trainy/Y_img_{n}.png"),
    ("trainx/imgx{n}.png", "trainy/imgy{n}.png"),
    ("i/{letter}.png", "t/{letter}_segmentation.png"),
    ("a{n}.png", "outline of a{n}.png"),
    ("in/image{n}.png", "out/anno{n}.png"),
    ("{split}_images/{k}.png", "{split}_masks/{k}.png"),
    ("images{Split}/{k}.png", "labels{Split}/{k}.png"),
    ("p/ISIC_000{n}.png", "q/ISIC_000{n}_expert1.png"),
    ("images/patient{n}/photo.png", "masks/{n}/photo.png"),
    ("segmentation/c{n}.png", "segmentation/c{n}_mask.png"),
]


def write(folder, layout, numbers=range(4)):
    paths = []
    for n in numbers:
        split = ("train", "val")[n // 2]
        paths.append(
            [
                folder
                / each.format(letter="abcd"[n], n=n, k=n % 2, split=split, Split=split.title())
                for each in layout
            ]
        )
        for path, content in zip(paths[-1], (PAIRS[n][0], PAIRS[n][1].view("u1")), strict=True):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(encoded(content))
    return {str(photo): str(mask) for photo, mask in paths}


def paired(found):
    return {str(case.photo): case.truth and str(case.truth) for case in found.cases}


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout[1])
def test_each_layout_pairs_rightly(tmp_path, layout):
    expected = write(tmp_path, layout)
    assert paired(discover([tmp_path])) == paired(discover([tmp_path], [tmp_path])) == expected


def test_leftovers_are_named(tmp_path):
    write(tmp_path, LAYOUTS[0])
    (tmp_path / "s/LM0_orig.png").unlink()
    (tmp_path / "s/LM3_contour.png").unlink()
    said = " ".join(discover([tmp_path]).notes)
    for words in (
        "3 images, 2 with",
        "LM0_contour",
        "LM3_orig",
        "manifest",
    ):
        assert words in said


@pytest.mark.parametrize(
    "names",
    [
        ("i/ISIC_1.jpg", "masks/ISIC_2_segmentation.png"),
        ("i/p1_a.jpg", "i/p1_b.jpg", "masks/p2_a.png", "masks/p2_b.png"),
        ("i/arm_left.jpg", "masks/arm_right.png"),
        ("i/a.jpg", "i/b.jpg", *(f"masks/{n}_{who}.png" for n in "ab" for who in ("ann", "bob"))),
        ("a.jpg", "a_mask.png", "a_mask_1.png"),
        ("i/test_1.jpg", "i/test_2.jpg", "masks/train_1_mask.png", "masks/train_2_mask.png"),
        ("i/p1_left.jpg", "i/p2_left.jpg", "masks/p1_right.png", "masks/p2_right.png"),
        ("val/images/1.jpg", "train/masks/1.png"),
        ("images/p1/visit2/1.jpg", "masks/p2/visit1/1.png"),
        (*(f"c{n}_{kind}" for kind in ("dermoscopy.jpg", "macro.jpg", "mask.png") for n in "12"),),
    ],
)
def test_no_truth_is_better_than_a_guess(tmp_path, names):
    touch(tmp_path, *names)
    if (tmp_path / "a_mask_1.png").exists():
        (tmp_path / "a_mask_1.png").write_bytes(encoded(PAIRS[0][1]))
    found = discover([tmp_path])
    assert not any(paired(found).values())
    assert names[-1] in " ".join(found.notes) or "more" in " ".join(found.notes)


def test_a_marked_mask_beats_other_flat_pictures(tmp_path):
    expected = write(tmp_path, ("images/{n}.png", "ground_truth/{n}.png"))
    write(tmp_path, ("images/{n}.png", "artefacts/{n}.png"))
    assert paired(discover([tmp_path])) == expected


def test_no_other_kind_of_mask_fills_a_gap(tmp_path):
    expected = write(tmp_path, ("images/{n}.png", "masks/{n}.png"))
    write(tmp_path, ("images/{n}.png", "hair_masks/{n}.png"))
    (tmp_path / "masks/3.png").unlink()
    assert paired(discover([tmp_path])) == expected | {str(tmp_path / "images/3.png"): None}


def test_pairs_that_a_person_may_know_better_are_pointed_out(tmp_path):
    write(tmp_path / "b", ("images/{n}.png", "masks_anna/{n}.png"), [0, 1])
    write(tmp_path / "b", ("images/{n}.png", "masks_ben/{n}.png"), [2, 3])
    assert "from several folders" in " ".join(discover([tmp_path / "b"]).notes)


def test_two_raters_are_a_tie_unless_their_files_are_copies(tmp_path):
    for rater in ("anna", "ben"):
        write(tmp_path, ("images/{n}.png", f"masks_{rater}/{{n}}.png"))
    assert all(paired(discover([tmp_path])).values())
    for n, (_, truth) in enumerate(PAIRS):
        (tmp_path / f"masks_ben/{n}.png").write_bytes(encoded(np.roll(truth, 2)))
    with pytest.raises(UsageError, match=r"masks_anna/0.png, .*masks_ben/0.png.*--write-manifest"):
        discover([tmp_path / "images"], [tmp_path / "masks_anna", tmp_path / "masks_ben"])


def test_a_set_in_several_zips_pairs_as_if_it_were_unpacked(tmp_path):
    expected = write(tmp_path / "all", ("set/{split}/images/{k}.png", "set/{split}/masks/{k}.png"))
    files = [*expected, *reversed(expected.values())]
    (tmp_path / "download").mkdir()
    for part in range(3):
        with zipfile.ZipFile(tmp_path / f"download/set-20260101-00{part}.zip", "w") as archive:
            for file in files[part::3]:
                archive.write(file, Path(file).relative_to(tmp_path / "all"))
    cases = discover([tmp_path / "download"]).cases
    assert [case.truth.member.replace("masks", "images") for case in cases] == [
        case.photo.member for case in cases
    ]
    assert len(cases) == 4


def test_a_photograph_is_no_mask_for_a_word_near_it(tmp_path):
    names = ("arm.png", "arm_lesion.png", "no_mask/x.png", "labels/melanoma/y.jpg", "arm_vis.png")
    for name, (photo, _) in zip(names, itertools.cycle(PAIRS)):
        touch(tmp_path, name)
        (tmp_path / name).write_bytes(encoded(photo))
    assert paired(discover([tmp_path])) == {str(tmp_path / name): None for name in names}


def test_a_soft_map_is_a_mask_if_its_name_says_so(tmp_path):
    expected = write(tmp_path, ("{n}.png", "{n}_mask.png"))
    ramp = np.add.outer(np.arange(48), np.arange(64)).astype(np.uint8) * 2
    (tmp_path / "0_mask.png").write_bytes(encoded(ramp))
    assert paired(discover([tmp_path])) == expected


def test_a_blank_beside_a_photograph_is_its_mask(tmp_path):
    expected = write(tmp_path, ("images/{split}/c{n}.png", "annotations/{split}/c{n}.png"))
    for path in tmp_path.glob("annotations/val/*"):
        path.write_bytes(encoded(PAIRS[0][1] & False))
    assert paired(discover([tmp_path])) == expected


def test_copies_are_done_once_unless_their_truths_differ(tmp_path):
    write(tmp_path / "set", ("A/{n}.png", "masks/{n}.png"))
    shutil.make_archive(tmp_path / "set/again", "zip", tmp_path / "set/A")
    found = discover([tmp_path / "set"])
    assert [case.image_id for case in found.cases] == list("0123")
    assert "identical copies" in " ".join(found.notes)
    for year in ("2016", "2017"):
        write(tmp_path / "years", (f"{year}_Data/a.png", f"{year}_GroundTruth/a.png"), [0])
    (tmp_path / "years/2017_GroundTruth/a.png").write_bytes(encoded(PAIRS[1][1].view("u1")))
    assert "whose truths differ" in " ".join(discover([tmp_path / "years"]).notes)
    assert [case.truth.folders[-1][:4] for case in discover([tmp_path / "years"]).cases] == [
        "2016",
        "2017",
    ]


@pytest.mark.parametrize("letters", [string.digits, string.hexdigits, string.ascii_letters])
def test_discovery_decodes_only_samples_whatever_the_names(tmp_path, monkeypatch, letters):
    write(tmp_path, ("p/0.png", "q/0.png"), [0])
    chance = random.Random(0)
    for _ in range(2000):
        name = "".join(chance.choices(letters, k=16))
        for folder in "pq":
            (tmp_path / folder / f"{name}.png").hardlink_to(tmp_path / folder / "0.png")
    reads, read = [], looks.read_raster
    monkeypatch.setattr(looks, "read_raster", lambda *given: reads.append(1) or read(*given))
    assert all(case.truth for case in discover([tmp_path]).cases)
    assert len(reads) < 40


def test_photographs_with_few_values_are_not_flat():
    rgb = synthetic_lesion(0)[0]
    plain_grey = np.random.default_rng(0).normal(180, 1, (200, 200)).astype("u1")
    assert is_flat(plain_grey) is is_flat(np.pad(rgb, ((600,) * 2, (600,) * 2, (0, 0)))) is False
    assert is_flat(plain_grey * 0) is None


def test_other_formats_are_named(tmp_path):
    touch(tmp_path, "a.jpg", "a.dcm", "b.dcm", "c.AVIF", "d.parquet")
    found = discover([tmp_path])
    assert [case.photo.name for case in found.cases] == ["a.jpg", "b.dcm"]
    assert "AVIF files, which must be converted" in " ".join(found.notes)
    with pytest.raises(UsageError, match=r"d\.parquet: cannot be read as a parquet"):
        discover([tmp_path / "d.parquet"])


def test_files_of_one_name_share_a_mask_only_if_they_are_copies(tmp_path):
    write(tmp_path, ("images/{n}.png", "masks/{n}_mask.png"))
    for n in range(4):
        (tmp_path / f"images/{n}.jpg").write_bytes(encoded(PAIRS[n // 2 * 2][0], "JPEG"))
    found = discover([tmp_path])
    assert not any(paired(found).values()) and "fits several" in " ".join(found.notes)


def test_an_entry_for_a_file_outside_the_job_goes_to_no_namesake(tmp_path):
    for name, (rgb, _) in zip(("a.jpg", "a.png", "b.jpg"), PAIRS, strict=False):
        (tmp_path / name).write_bytes(encoded(rgb))
    images = [{"id": n, "file_name": f"{n}.png", "width": 64, "height": 48} for n in "ab"]
    shapes = [{"image_id": n, "segmentation": [[1, 1, 9, 1, 9, 9]]} for n in "ab"]
    (tmp_path / "c.json").write_text(json.dumps({"images": images, "annotations": shapes}))
    found = discover(sorted(tmp_path.glob("*.jpg")), [tmp_path / "c.json"])
    assert [case.truth and case.truth.entry for case in found.cases] == [None, "b.png"]
