"""Copies are found by their pixels, and other lesions are not taken for them."""

from collections import Counter

import cv2
import numpy as np
import pytest

from sled_dask import Settings
from sled_dask.dataset.copies import copy_groups, identity_of
from tests.helpers import encoded, pixels, write
from tests.internals import Location

REAL_PAIRS = [
    ("PAT_701_1321_156", "PAT_701_4056_457"),
    ("ISIC_0012970", "ISIC_0012127"),
    ("ISIC_0012756", "ISIC_0013184"),
    ("ISIC_0012290", "ISIC_0013594"),
    ("ISIC_0012672", "ISIC_0012673"),
    ("ISIC_0000173", "ISIC_0015110"),
]


def groups_of(paths):
    prints = [identity_of(Location(str(path)), Settings())["fingerprint"] for path in paths]
    return copy_groups([path.stem for path in paths], [""] * len(paths), prints)


def test_names_join_altered_copies():
    names = ["a_jpg.rf.0123456789ab.jpg", "x.zip::a_jpg.rf.ba9876543210.jpg", "ISIC_0000001/b.jpg"]
    names += ["flip_isic-0000001.png", "ISIC_0000001_downsampled.jpg", "ISIC_0000002.jpg"]
    assert copy_groups("abcdef", names, [None] * 6) == ["a", "a", None, "d", "d", None]


@pytest.mark.long
def test_real_copies_are_found_and_other_lesions_are_not_joined(data, tmp_path):
    originals = sorted(data.glob("*/images/*"))
    copies = []
    for number, path in enumerate(originals[::10]):
        rgb = np.rot90(pixels(path), number)[:, :: 1 if number % 8 < 4 else -1]
        size = [(133, 133), (rgb.shape[1] // 2, rgb.shape[0] // 2), rgb.shape[1::-1]][number % 3]
        rgb = cv2.resize(np.ascontiguousarray(rgb), size, interpolation=cv2.INTER_AREA)
        copies.append(tmp_path / f"copy{number}.jpg")
        write(copies[-1], encoded(rgb, "JPEG", quality=75))
    groups = groups_of([*originals, *copies])
    of_originals, of_copies = groups[: len(originals)], groups[len(originals) :]
    found = [
        bool(one) and one == other for one, other in zip(of_originals[::10], of_copies, strict=True)
    ]
    assert np.mean(found) >= 0.99
    by_name = dict(zip((path.stem for path in originals), of_originals, strict=True))
    assert all(by_name[one] and by_name[one] == by_name[other] for one, other in REAL_PAIRS)
    joined = sum(count - 1 for count in Counter(filter(None, by_name.values())).values())
    assert joined - len(REAL_PAIRS) <= len(originals) / 1000
