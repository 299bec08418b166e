"""Deciding, drafting, editing, importing, renaming, running and exporting, in any order.

The model knows photographs by a number, and keeps a list of the words said about each. After every
step, all bytes that the user wrote and did not replace themselves are still in some file.
"""

import csv
import os
import random
import shutil
import zipfile
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pytest
from PIL import Image

from sled_dask import ImageError, Settings, UsageError, run_job
from sled_dask.store.run import StoredRun
from tests.helpers import encoded, files_in, pixels, rows_in, write
from tests.internals import Review, main, mask_path, synthetic_lesion
from tests.person import Person, drawn, edit_mask, rectangle

PLACES = ["a/x.png", "b/x.png", "c/x.png", "a/y.png", "z.png", "p.zip::x.png", "q.zip::y.png"]
PHOTOS = range(7)
#: Their EXIF tag asks for a quarter turn.
TAGGED = PHOTOS[::2]
SMALL = {"width": 96, "height": 72, "scales": (30, 60)}
VERDICTS = ["accepted", "drawn", "no lesion", "unusable"]
#: How often each step is taken in one walk.
STEPS = Counter(
    decide=12, undo=5, edit=6, add=3, replace=3, rename=4, rerun=6, overwrite=3, export=5
) + Counter(draft=5, scribble=3, import_label=3, edit_export=3)
#: The first two are quick tests.
SEEDS = [
    pytest.param(seed, marks=[pytest.mark.long] * (seed >= 2))
    for seed in range(int(os.environ.get("SLED_SEEDS", 6)))
]


def content_of(photo):
    exif = Image.Exif()
    exif[0x0112] = 6 if photo in TAGGED else 1
    return encoded(synthetic_lesion(photo, 80, 60)[0], exif=exif)


def name_of(place):
    return place[-5]


class Word(NamedTuple):
    verdict: str
    mask: np.ndarray | None  #: as the photograph is stored
    image_id: str


class Archive:
    def __init__(self, root, client, rng):
        self.root, self.client, self.rng = root, client, rng
        self.out = root / "out"
        self.disk = {}  # the photograph in each place
        self.ran = {}  # by id: the place and the photograph, as of the last run
        self.words = defaultdict(list)
        self.edited = set()  # the ids whose file in masks/ is not the run's
        self.unseen = {}  # by id: an edit that no command has seen yet
        self.scribbled = set()  # the ids whose file in masks/ is no correction either
        self.drafts = {}  # by photograph, as it is stored
        self.written = {}  # by path: the bytes that the user put there, while they lie there
        self.replaced = []  # those that a command has taken away since
        self.options = {"exif": "stored", "round_outline": True}
        for photo, place in enumerate(("b/x.png", "c/x.png", "q.zip::y.png")):
            self.write(place, photo)
        self.rerun()
        self.person = Person(self.out)

    # The model

    def pick(self):
        image_id = self.rng.choice(sorted(self.ran))
        return image_id, *self.ran[image_id]

    def turns(self, photo):
        return int(photo in TAGGED and self.options["exif"] == "apply")

    def shape(self, photo):
        return (80, 60) if self.turns(photo) else (60, 80)

    def say(self, image_id, verdict, mask):
        photo = self.ran[image_id][1]
        stored = None if mask is None else np.rot90(mask, self.turns(photo))
        self.words[photo].append(Word(verdict, stored, image_id))

    def notice(self, *ids):
        for image_id in ids or list(self.unseen):
            if image_id in self.unseen:
                self.say(image_id, "corrected", self.unseen.pop(image_id))

    def is_replaced(self, image_id):
        place, photo = self.ran[image_id]
        return self.disk.get(place, photo) != photo

    def state(self, image_id):
        if words := self.words[self.ran[image_id][1]]:
            return "stale" if self.is_replaced(image_id) else words[-1].verdict
        absent = set(PHOTOS) - {photo for _, photo in self.ran.values()}
        was_decided = any(word.image_id == image_id for old in absent for word in self.words[old])
        return "stale" if was_decided else "undecided"

    def final_mask(self, image_id):
        photo = self.ran[image_id][1]
        if self.words[photo]:
            return np.rot90(self.words[photo][-1].mask, -self.turns(photo))
        return pixels(mask_path(self.out, image_id)) > 0

    def is_faulty(self, image_id):
        lacks_mask = image_id in self.edited and not self.words[self.ran[image_id][1]]
        return lacks_mask or self.is_replaced(image_id)

    def user_writes(self, path, content):
        write(path, content)
        self.written[path] = content

    def check_nothing_is_lost(self):
        for path, content in list(self.written.items()):
            if not path.exists() or path.read_bytes() != content:
                self.replaced.append(self.written.pop(path))
        assert set(self.replaced) <= set(files_in(self.root).values())

    def check_drafts(self):
        self.notice()
        person = Person(self.out)
        wanted = {name: photo for name, (_, photo) in self.ran.items() if photo in self.drafts}
        assert set(person.session.drafts.ids()) == wanted.keys()
        for name, photo in wanted.items():
            mask = np.rot90(self.drafts[photo], -self.turns(photo))
            assert np.array_equal(person.drafted(name, mask.shape), mask)

    # The photographs

    def file_of(self, place):
        return self.root / "in" / place.partition("::")[0]

    def write(self, place, photo):
        path = self.file_of(place)
        path.parent.mkdir(parents=True, exist_ok=True)
        if "::" in place:
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr(place.partition("::")[2], content_of(photo))
        else:
            path.write_bytes(content_of(photo))
        self.disk[place] = photo

    def unused_photo(self):
        return self.rng.choice([photo for photo in PHOTOS if photo not in self.disk.values()])

    def free_place(self):
        return self.rng.choice([place for place in PLACES if place not in self.disk])

    def add(self):
        self.write(self.free_place(), self.unused_photo())

    def replace(self):
        self.write(self.rng.choice(sorted(self.disk)), self.unused_photo())

    def rename(self):
        old = self.rng.choice(sorted(self.disk))
        self.file_of(old).unlink()
        self.write(self.free_place(), self.disk.pop(old))

    # The commands

    def run(self, overwrite):
        self.notice()
        before = {photo: (image_id, name_of(at)) for image_id, (at, photo) in self.ran.items()}
        chosen = Settings(**SMALL, **self.options)
        run_job(
            self.root / "in", self.out, client=self.client, settings=chosen, overwrite=overwrite
        )
        self.ran = {}
        for image_id, row in rows_in(self.out).items():
            place = os.path.relpath(row["source"], self.root / "in")
            self.ran[image_id] = place, self.disk[place]
            old_id, old_name = before.get(self.disk[place], (None, None))
            assert old_name != name_of(place) or old_id == image_id
        assert len(self.ran) == len(self.disk)
        self.edited.clear()
        self.scribbled.clear()
        self.check_drafts()
        report = (self.out / "report.html").read_text()
        for state, count in Counter(map(self.state, self.ran)).items():
            assert state == "undecided" or f"<b>{count}</b>{state}<" in report

    def rerun(self):
        self.run(overwrite=False)

    def overwrite(self):
        self.notice()
        self.options["exif"] = self.rng.choice(["stored", "apply"])
        self.options["round_outline"] = self.rng.random() < 0.5
        self.run(overwrite=True)

    def decide(self):
        verdict = self.rng.choice(VERDICTS)
        image_id, place, photo = self.pick()
        self.notice(image_id)
        assert self.person.state(image_id) == self.state(image_id)
        if self.disk.get(place) != photo:
            with pytest.raises(ImageError):
                self.person.decide(image_id, verdict.replace("drawn", "accepted"))
            return
        if verdict == "drawn":
            mask = self.person.draw(
                image_id, self.shape(photo), 3, 5, self.rng.randrange(20, 50), 40
            )
            self.say(image_id, "corrected", mask)
        elif verdict != "accepted":
            self.person.decide(image_id, verdict)
            empty = np.zeros(self.shape(photo), bool)
            self.say(image_id, verdict, empty if verdict == "no lesion" else None)
        elif self.state(image_id) == "unusable":
            with pytest.raises(UsageError, match="marked unusable"):
                self.person.decide(image_id, verdict)
            return
        elif image_id in self.edited:
            return
        elif self.person.decide(image_id, verdict):
            assert self.state(image_id) in ("undecided", "stale")
            self.say(image_id, verdict, pixels(mask_path(self.out, image_id)) > 0)
        self.drafts.pop(photo, None)

    def draft(self):
        image_id, _, photo = self.pick()
        self.notice(image_id)
        mask = rectangle(self.shape(photo), 4, 8, self.rng.randrange(20, 50), 30)
        self.person.keep(image_id, drawn(mask))
        self.drafts[photo] = np.rot90(mask, self.turns(photo))

    def undo(self):
        image_id, _, photo = self.pick()
        self.notice(image_id)
        assert self.person.state(image_id) == self.state(image_id)
        if self.words[photo]:
            self.person.undo(image_id)
            self.words[photo].pop()

    def new_outline(self, photo):
        mask = rectangle(self.shape(photo), 9, 9, 30, 30)
        mask[0] = self.rng.choices([False, True], k=mask.shape[1])  # Each is another.
        return mask

    def edit(self):
        image_id, _, photo = self.pick()
        mask = self.new_outline(photo)
        path = mask_path(self.out, image_id)
        self.user_writes(path, edit_mask(self.out, image_id, mask))
        age = self.rng.choice([0, 1e6, -1e6])
        os.utime(path, (path.stat().st_mtime - age,) * 2)
        self.unseen[image_id] = mask
        self.edited.add(image_id)
        self.scribbled.discard(image_id)

    def scribble(self):
        """A grey stroke, or a picture of another size."""
        image_id, _, photo = self.pick()
        levels = self.new_outline(photo) * np.uint8(255)
        levels[40:50, 5:50] = 127
        picture = self.rng.choice([levels, levels[:30]])
        self.user_writes(mask_path(self.out, image_id), encoded(picture))
        self.unseen.pop(image_id, None)
        self.edited.add(image_id)
        self.scribbled.add(image_id)

    def import_label(self):
        """It lies under its photograph's own path."""
        image_id, place, photo = self.pick()
        if self.disk.get(place) != photo or image_id in self.edited:
            return
        self.notice()
        overwrite = self.rng.random() < 0.5
        mask = self.new_outline(photo)
        labels = self.root / f"labels{self.rng.random()}"
        path = labels / "in" / place.replace("::", "/").replace(".png", "_segmentation.png")
        self.user_writes(path, encoded(mask * np.uint8(255), compress_level=3))
        assert (
            self.sled(
                "import", self.out, labels, "--as", "corrections", *["--overwrite"] * overwrite
            )
            == 0
        )
        if overwrite or not self.words[photo]:
            self.say(image_id, "corrected", mask)

    def edit_export(self):
        kind, name = self.rng.choice([("decisions", "decisions.csv"), ("coco", "coco.json")])
        self.notice()
        path = self.root / name
        self.sled_export(kind, name)
        if path.exists():
            self.check_nothing_is_lost()
            self.user_writes(path, path.read_bytes() + b" " * self.rng.randrange(1, 999))

    def export(self):
        reviewed = self.rng.random() < 0.3
        self.notice()
        states = {image_id: self.state(image_id) for image_id in self.ran}
        assert Review(StoredRun(self.out)).progress().states == Counter(states.values())
        faulty = set(filter(self.is_faulty, self.ran))
        sound = {image_id for image_id in states.keys() - faulty if states[image_id] != "unusable"}
        if reviewed:
            sound = {
                image_id for image_id in sound if states[image_id] in ("accepted", "corrected")
            }
        before = files_in(self.root / "final")
        status = self.sled_export("masks", "final", *["--reviewed"] * reviewed)
        assert reviewed or not sound or status == bool(faulty or self.scribbled)
        if status and before:  # An incomplete export replaces nothing, so this one starts afresh.
            assert files_in(self.root / "final") == before
            shutil.rmtree(self.root / "final")
            before = {}
            self.sled_export("masks", "final", *["--reviewed"] * reviewed)
        found = {path.name[:-17]: pixels(path) > 0 for path in self.root.glob("final/*")}
        assert found.keys() == sound if sound else files_in(self.root / "final") == before
        for image_id in sound:
            stored = np.rot90(self.final_mask(image_id), self.turns(self.ran[image_id][1]))
            assert np.array_equal(found[image_id], stored)
        assert not list(self.root.glob("final.set-aside*"))
        self.sled_export("decisions", name := f"decisions-{self.rng.random()}.csv")
        with (self.root / name).open(encoding="utf-8-sig") as file:
            assert {row["image_id"]: row["verdict"] for row in csv.DictReader(file)} == states

    def sled_export(self, kind, name, *flags):
        flags = ("--format", kind, "--to", self.root / name, "--overwrite", *flags)
        return self.sled("export", self.out, *flags)

    def sled(self, *words):
        return main([*map(str, words), "--cluster", self.client.scheduler.address])


@pytest.mark.parametrize("seed", SEEDS)
def test_any_order_of_steps_agrees_with_the_model(tmp_path, client, seed):
    rng = random.Random(seed)
    archive = Archive(tmp_path, client, rng)
    for step in [*rng.sample(list(STEPS.elements()), STEPS.total()), "rerun", "export"]:
        print(step)  # shown if it fails
        getattr(archive, step)()
        archive.check_nothing_is_lost()
