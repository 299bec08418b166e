"""Finding the labels under a path, and the image of the run that each is of."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import UsageError
from sled_dask._util.messages import some
from sled_dask.exports import yolo
from sled_dask.exports.final import Item
from sled_dask.inputs.gathering import list_masks
from sled_dask.inputs.pairing.rules import Masks, find_truths
from sled_dask.inputs.tables.manifest import Entry
from sled_dask.inputs.truth.convention import learn_convention
from sled_dask.inputs.truth.reading import Reading
from sled_dask.inputs.truth.shapes import is_shapes
from sled_dask.io.layout import MASK_ENDING
from sled_dask.io.location import Location
from sled_dask.io.names import fold, safe_id, without_mask_ending
from sled_dask.masks import png
from sled_dask.review.images import RunImage
from sled_dask.review.state import Review, Status

#: So many labels are looked at, to see whether we wrote them.
SAMPLE = 25


class Label(NamedTuple):
    """A mask or shapes, with the image as it now stands."""

    source: Location
    reading: Reading
    item: Item

    @property
    def image(self) -> RunImage:
        return self.item.image


def match(
    review: Review,
    statuses: dict[str, Status],
    path: Path,
    values: Sequence[int],
    with_boxes: bool = True,
) -> tuple[list[Label], list[str]]:
    """The labels, and notes for the user. They pair and are read as truth is."""
    notes: list[str] = []
    masks = list_masks([path], notes, with_boxes=with_boxes)
    if not masks.all:
        raise UsageError(" ".join([f"{path} holds no masks or shapes.", *notes]))
    images = list(review.images.values())
    sources = _paired(images, masks, path, notes)
    used = set(filter(None, sources))
    if not used:
        raise UsageError(" ".join([_matches_nothing(path, masks.all[0], review), *notes]))
    if spare := [mask for mask in masks.all if mask not in used]:
        notes.append(f"Labels that match no one image ({len(spare):,}): {some(spare)}.")
    convention = learn_convention(sorted(mask for mask in used if not is_shapes(mask)))
    notes += [] if values else convention.notes()
    reading = Reading(tuple(values), review.reading.upright, convention)
    labels = [
        Label(source, reading, Item(image, statuses[image.image_id], review.outlines))
        for image, source in zip(images, sources, strict=True)
        if source
    ]
    return labels, notes


def _paired(
    images: list[RunImage], masks: Masks, path: Path, notes: list[str]
) -> list[Location | None]:
    """Each image's label. Labels are named after the photographs' files or, like ours, by id."""
    by_id = _named_by_id(images, masks.all, path)
    files = [Entry(image.photo) for image in images]
    # Among labels that go by id, folders say nothing of the photographs'.
    ids = [Entry(Location(f"/data/{image.image_id}.png")) for image in images]
    one = find_truths(ids, masks.only(by_id.__contains__))
    other = find_truths(files, masks.only(lambda label: label not in by_id))
    notes += one.notes + other.notes
    return list(map(_only_label, one.truths, other.truths))


def _only_label(by_id: Location | None, by_file: Location | None) -> Location | None:
    """A mask outranks shapes, as in a truth. Of two masks neither is taken."""
    if by_id and by_file:
        return by_id if is_shapes(by_file) else None
    return by_id or by_file


def _named_by_id(images: list[RunImage], labels: list[Location], path: Path) -> set[Location]:
    files = [label for label in labels if not label.entry]
    if yolo.lies_in_ours(path):
        return set(files)
    renamed = [image for image in images if fold(image.image_id) != _key(image.photo.stem)]
    used = {fold(image.image_id) for image in renamed}.intersection(map(_name_of, files))
    both = used.intersection(_key(image.photo.stem) for image in images)
    if used - both or any(map(_is_our_mask, sample_evenly(files, SAMPLE))):
        # A label whose folder and name are a photograph's is that one's, whoever has that id.
        paths = {(image.photo.folders[-1], _key(image.photo.stem)) for image in renamed}
        placed = (label for label in files if (label.folders[-1], _name_of(label)) in paths)
        return set(files).difference(label for label in placed if not _is_our_mask(label))
    if both:
        raise UsageError(
            f"{path}: {min(both)!r} is one image's id and another's file name, so it is not clear "
            "whose label that is. Import a COCO file, which names the photographs' files"
        )
    return set()


def _name_of(label: Location) -> str:
    return _key(without_mask_ending(label.stem))


def _key(name: str) -> str:
    return fold(safe_id(name))


def _is_our_mask(label: Location) -> bool:
    content = label.read() if label.name.endswith(MASK_ENDING) else None
    return bool(content and png.has_intact_seal(content.getvalue(), label.name))


def _matches_nothing(path: Path, label: Location, review: Review) -> str:
    return (
        f"no label matches an image, or each several times: {path} holds {label.name!r}, and the "
        f"run's images have ids such as {next(iter(review.images), '')!r}. Give a folder with one "
        "label for each image, named after it."
    )
