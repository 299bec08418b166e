"""In any layout, with gaps, spares and namesakes, no image gets another's mask or row."""

import csv
import itertools
import random
from contextlib import suppress

import numpy as np
import pytest

from sled_dask import UsageError
from tests.helpers import encoded, metadata_of
from tests.internals import discover

SEEDS = range(400)
PHOTO = encoded(np.random.default_rng(0).integers(0, 255, (16, 16, 3), np.uint8))
GROUPS = (
    ["all"],
    ["train", "val", "test"],
    ["anna", "ben", "carl"],
    ["patient1", "patient2", "patient12"],
    ["1", "2", "3"],
    ["benign", "malignant"],
    ["p1/visit1", "p1/visit2", "p2/visit1"],
    ["train/anna", "train/ben", "val/anna"],
)
#: The paths of a photograph and of its mask, up to their names.
FOLDERS = (
    ("images/{group}/", "masks/{group}/"),
    ("images/{group}/", "annotations/{group}/"),
    ("{group}/images/", "{group}/masks/"),
    ("{group}/", "{group}/ground_truth/"),
    ("{group}_images/", "{group}_masks/"),
    ("images/{word}_", "masks/{word}_"),
    ("{group}/", "{group}/"),
)
NAMES = ("{}", "IMG_{:04}", "case {}", "c1_{}", "lesion{}")
ENDINGS = (("", ""), ("", "_mask"), ("", "_segmentation"), ("_orig", "_contour"))


class Layout:
    """Each file is of a subject: a group and a number. The first subject lacks nothing."""

    def __init__(self, root, seed):
        self.root = root
        self.chance = chance = random.Random(seed)
        self.folders = chance.choice(FOLDERS)
        self.name = chance.choice(NAMES)
        self.endings = chance.choice(ENDINGS)
        groups = chance.choice(GROUPS)
        if chance.random() < 0.6:
            self.subjects = list(itertools.product(groups, range(1, chance.randint(2, 5))))
        else:
            self.subjects = [(groups[number % len(groups)], number) for number in range(1, 10)]
        self.photos = {self.write(subject, 0): subject for subject in self.some_subjects()}
        self.masks = {self.write(subject, 1): subject for subject in self.some_subjects()}

    def some_subjects(self):
        share = self.chance.choice((1, 0.8, 0.5))
        return self.subjects[:1] + [s for s in self.subjects[1:] if self.chance.random() < share]

    def path(self, subject, side):
        group, number = subject
        folder = self.folders[side].format(group=group, word=group.replace("/", "_"))
        return f"{folder}{self.name.format(number)}{self.endings[side]}.{('jpg', 'png')[side]}"

    def write(self, subject, side):
        """No two files are alike."""
        place = self.subjects.index(subject)
        mask = np.zeros((16, 16), np.uint8)
        mask[2 : 4 + place // 4, 2 : 4 + place % 4] = 255
        path = self.root / self.path(subject, side)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(encoded(mask) if side else PHOTO + bytes([place]))
        return str(path)

    def table(self):
        """Its other columns hold numbers that are some images' names too."""
        rows = [
            {"id": number, "age": self.chance.randint(1, 9), "file": self.path(subject, 0)}
            | {"subject": str(subject)}
            for number, subject in enumerate(reversed(self.some_subjects()), 1)
        ]
        with (self.root / "table.csv").open("w") as file:
            writer = csv.DictWriter(file, self.chance.sample(list(rows[0]), len(rows[0])))
            writer.writeheader()
            writer.writerows(rows)
        return self.root / "table.csv"


@pytest.mark.parametrize("names_truth", [False, True])
def test_no_image_gets_the_mask_of_another(tmp_path, names_truth):
    paired = possible = 0
    for seed in SEEDS:
        layout = Layout(tmp_path / str(seed) / "set", seed)
        possible += len({*layout.photos.values()} & {*layout.masks.values()})
        with suppress(UsageError):
            found = discover([layout.root], [layout.root] * names_truth)
            # A mask that nothing marks and that has no namesake is left to the workers to refuse.
            assert {case.source for case in found.cases} >= set(layout.photos), seed
            for case in (case for case in found.cases if case.truth):
                assert layout.masks[str(case.truth)] == layout.photos[str(case.photo)], seed
                paired += 1
            if not all(case.truth for case in found.cases):
                assert "Images without truth" in " ".join(found.notes), seed
    assert paired > 0.95 * possible


def test_no_image_gets_the_row_of_another(tmp_path):
    joined = images = 0
    for seed in SEEDS:
        layout = Layout(tmp_path / str(seed) / "set", seed)
        found = discover([layout.root], metadata=[layout.table()])
        for case, subject in zip(found.cases, metadata_of(found)["subject"], strict=True):
            assert subject in (None, str((layout.photos | layout.masks)[case.source])), seed
            joined += subject is not None
        if None in metadata_of(found)["subject"]:
            assert "Without a row" in " ".join(found.notes), seed
        images += len(found.cases)
    assert joined > 0.7 * images
