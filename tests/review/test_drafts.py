"""Changes that are not accepted yet stay with their photograph."""

import shutil

import numpy as np
from PIL import Image

from sled_dask import run_job
from tests.helpers import IDS, A, B, write
from tests.internals import synthetic_lesion
from tests.person import Person, drawn, rectangle

SHAPE = (120, 160)
DRAFTS = [drawn(rectangle(SHAPE, 10, 20, 50 + 9 * number, 70)) for number in range(5)]


def drafts_in(out):
    person = Person(out)
    return {name: person.look(name)["draft"] for name in person.session.drafts.ids()}


def test_drafts_follow_their_photographs_through_new_names_and_a_backup(
    person, archive, out, client, tmp_path
):
    for name, draft in zip(IDS, DRAFTS, strict=True):
        person.keep(name, draft)
    names = [*IDS[1:], "mole"]  # Each takes the name of the next.
    for old, new in zip(IDS, names, strict=True):
        write(tmp_path / f"renamed/{new}.png", (archive / f"images/{old}.png").read_bytes())
    shutil.copytree(out / "review", tmp_path / "restored/review")
    for folder in (out, tmp_path / "restored"):
        run_job(tmp_path / "renamed", folder, client=client)
        assert drafts_in(folder) == dict(zip(names, DRAFTS, strict=True))
    person.keep(B, DRAFTS[4])
    person.decide("mole", "accepted", draft=DRAFTS[4])
    assert drafts_in(out) == dict(zip(IDS[1:], [DRAFTS[4], *DRAFTS[1:4]], strict=True))


def test_a_draft_waits_while_another_photograph_has_its_name(rerun, person, archive, out):
    person.keep(A, DRAFTS[0])
    path = archive / f"images/{A}.png"
    first = path.read_bytes()
    Image.open(path).rotate(180).save(path)
    rerun()
    assert drafts_in(out) == {}
    person.keep(A, DRAFTS[1])
    path.write_bytes(first)
    rerun()
    assert drafts_in(out) == {A: DRAFTS[0]}


def test_a_copy_neither_takes_nor_drops_the_draft_of_its_original(rerun, person, archive, out):
    person.keep(A, DRAFTS[0])
    shutil.copy(archive / f"images/{A}.png", archive / "images/A copy.png")
    rerun()
    person.decide("A copy", "unusable")
    assert drafts_in(out) == {A: DRAFTS[0]}


def test_changes_turn_with_their_photograph_and_an_export_counts_them(
    rerun, archive, out, sled, client, tmp_path
):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(synthetic_lesion(9, 160, 120)[0]).save(archive / "images/t.png", exif=exif)
    rerun()
    mask = rectangle((120, 160), 10, 20, 90, 50)
    for name in ("t", "ISIC_0000000"):
        Person(out).keep(name, drawn(mask))
    flags = ("--cluster", client.scheduler.address)
    sled("run", archive, "--out", out, "--exif", "apply", "--overwrite", *flags)
    assert Person(out).look("ISIC_0000000")["draft"] == drawn(mask)
    assert np.array_equal(Person(out).drafted("t", (160, 120)), np.rot90(mask, -1))
    said = sled("export", out, "--format", "masks", "--to", tmp_path / "final", *flags)
    assert "not decided: 2" in said
