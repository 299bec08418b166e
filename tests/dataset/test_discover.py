import shutil
import zipfile

import pytest

from sled_dask import UsageError
from sled_dask.io.names import unique_ids
from tests.helpers import touch
from tests.internals import discover

LAYOUTS = {
    "2016": ["D_Data/ISIC_1.jpg", "D_GroundTruth/ISIC_1_Segmentation.png"],
    "2017": [
        "D/D/ISIC_1.jpg",
        "D/D/ISIC_1_superpixels.png",
        "D/D/metadata.csv",
        "G/G/ISIC_1_segmentation.png",
    ],
    "2018": ["I/ISIC_1.JPG", "I/LICENSE.txt", "I/ATTRIBUTION.txt", "G/isic_1_SEGMENTATION.PNG"],
    "PH2": [
        "IMD002/IMD002_Dermoscopic_Image/IMD002.bmp",
        "IMD002/IMD002_lesion/IMD002_lesion.bmp",
        "IMD002/IMD002_roi/IMD002_R1_Label4.bmp",
    ],
    "beside": [
        "images/ISIC_1.png",
        "masks/ISIC_1.png",
        "__MACOSX/images/x.png",
        "images/._ISIC_1.png",
    ],
    "flat": ["ISIC_1.jpg", "ISIC_1_mask.png", "licenses/CC-0.txt", "metadata.csv"],
    "misleading top folder": ["skin_masks/images/ISIC_1.jpg", "skin_masks/labels/ISIC_1.png"],
}


def pairs(*inputs, **options):
    return {
        case.image_id: case.truth and case.truth.stem for case in discover(inputs, **options).cases
    }


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_its_image_with_its_truth(tmp_path, layout, zipped):
    source = touch(tmp_path / "set", *LAYOUTS[layout])
    if zipped:
        shutil.make_archive(source, "zip", source)
        source = source.with_suffix(".zip")
    (case,) = discover([source]).cases
    assert case.image_id in ("ISIC_1", "IMD002")
    assert case.truth not in (None, case.photo)


def test_the_start_says_what_was_found_and_passed_over(tmp_path):
    notes = " ".join(
        discover([touch(tmp_path, *LAYOUTS["2017"], "D/b.jpg", "old.tar.gz", "bad.zip")]).notes
    )
    for words in (
        "Found 2 images, 1 with truth",
        "superpixel maps (1)",
        "unpacked first (1)",
        "unreadable zip",
    ):
        assert words in notes


def test_the_real_archives_pair_up(data):
    cases = discover([data / "archives"]).cases
    assert len(cases) == 12 + 6 + 4
    assert all(case.truth.stem.startswith(case.image_id) for case in cases)


def test_a_zip_and_its_unpacked_folder_count_once(tmp_path):
    shutil.make_archive(tmp_path / "set", "zip", touch(tmp_path / "set", "a.jpg"))
    assert pairs(tmp_path, tmp_path / "set") == {"a": None}


def test_a_photograph_may_be_called_a_lesion(tmp_path):
    touch(tmp_path, "skin_lesion/arm_lesion.jpg", "skin_lesion/arm_lesion_mask.png")
    assert pairs(tmp_path) == {"arm_lesion": "arm_lesion_mask"}


def test_truth_in_a_plain_folder_inside_the_input_is_not_segmented(tmp_path):
    touch(tmp_path, "photos/a.jpg", "expert/a.png")
    assert pairs(tmp_path, truth=[tmp_path / "expert"]) == {"a": "a"}


def test_truth_may_name_the_input_itself(tmp_path):
    touch(tmp_path, "a.jpg", "a_mask.png", "b.jpg")
    assert pairs(tmp_path, truth=[tmp_path]) == {"a": "a_mask", "b": None}


def test_dots_spaces_and_accents_pair(tmp_path):
    touch(
        tmp_path,
        "case 1.v2.jpg",
        "case 1.v2_mask.png",
        "n\u00e6vus \u00e9.jpg",
        "N\u00c6VUS e\u0301_mask.png",
    )
    assert all(pairs(tmp_path).values())
    assert set(pairs(tmp_path)) == {"case 1.v2", "n\u00e6vus \u00e9"}


def test_namesakes_get_their_own_ids_and_their_own_truth(tmp_path):
    touch(
        tmp_path,
        "test/images/a.jpg",
        "test/masks/a.png",
        "train/images/A.jpg",
        "train/masks/A.png",
        "zoo/a.jpg",
    )
    first, second, third = discover([tmp_path]).cases
    assert [first.image_id, second.image_id, third.image_id] == ["a", "A__2", "a__3"]
    assert ["test" in first.truth.folders, "train" in second.truth.folders, third.truth] == [
        True,
        True,
        None,
    ]


def test_two_different_masks_for_one_image_pair_nothing(tmp_path):
    assert pairs(touch(tmp_path, "a.jpg", "one/a_mask.png", "two/a_mask.png")) == {"a": None}


def test_ids_are_safe_and_never_collide():
    ids = unique_ids(["a", "A", "a__2", "../../x", "c:\\y\n", "", "\udcff", "é" * 300])
    assert len({name.casefold() for name in ids}) == 8
    assert not any(
        set(name) & set("/\\\n") or name.startswith(".") or len(name.encode()) > 220 for name in ids
    )


def test_member_names_cannot_leave_the_output(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in ("../../up.png", "/root.png", "..\\..\\back.png"):
            archive.writestr(name, "x")
    assert set(pairs(tmp_path / "a.zip")) == {"up", "root", "back"}


def test_a_loop_of_links_ends(tmp_path):
    (touch(tmp_path, "d/a.jpg") / "d" / "again").symlink_to(tmp_path)
    assert pairs(tmp_path) == {"a": None}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("x.rar", "unpack it"),
        ("x.tar.gz", "unpack it"),
        ("x.zip", "cannot be read as a zip"),
        ("x_segmentation.png", r"no images.*truth masks \(1\)"),
    ],
)
def test_unusable_inputs_are_named(tmp_path, name, cause):
    with pytest.raises(UsageError, match=cause) as error:
        discover([touch(tmp_path, name) / name])
    assert name in str(error.value)


@pytest.mark.parametrize("truth", ["t", "i"])
def test_truth_that_matches_nothing_is_an_error(tmp_path, truth):
    touch(tmp_path, "i/a.jpg", "t/b.png")
    with pytest.raises(UsageError, match="matches no image"):
        discover([tmp_path / "i"], [tmp_path / truth])


def test_images_and_masks_may_be_named_side_by_side(tmp_path):
    touch(tmp_path, "images/a.png", "masks/a.png", "images/a_explained.png")
    assert pairs(tmp_path / "images", tmp_path / "masks") == {"a": "a"}
    assert pairs(*tmp_path.glob("*/*")) == {"a": "a"}
