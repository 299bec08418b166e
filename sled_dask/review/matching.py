"""Pair the labels under a path with a run's images, for `sled import` and `sled learn`."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import listed
from sled_dask.dataset.gathering import list_labels
from sled_dask.dataset.manifest import ListedImage, NoManifestError, read_manifest
from sled_dask.dataset.notes import label_notes, pairing_notes
from sled_dask.dataset.pairing import LabelFiles, find_truths
from sled_dask.io.location import Location, digests_of
from sled_dask.io.names import fold, is_manifest_name, safe_id, without_mask_ending
from sled_dask.labels.encoding import learn_encoding
from sled_dask.labels.options import LabelOptions
from sled_dask.labels.reading import LabelReader, is_shapes, returned
from sled_dask.labels.survey import Survey, survey
from sled_dask.review.final import FinalImage
from sled_dask.store.images import RunImage

_HOW = (
    "Give a folder with one label for each image, named after it; or a manifest with the columns "
    "image and truth."
)
#: Each image's label, and notes for the user.
Matched = tuple[list[Location | None], list[str]]


class ImageLabel(NamedTuple):
    """A label (a mask or shapes) with the image that it belongs to."""

    source: Location
    reader: LabelReader
    final: FinalImage

    @property
    def image_id(self) -> str:
        return self.final.image_id


def match_labels(
    images: Sequence[FinalImage], path: Path, options: LabelOptions, with_boxes: bool
) -> tuple[list[ImageLabel], Survey]:
    """Pair the labels under `path`, or in that manifest, with a run's images."""
    ours = [final.image for final in images]
    sources, notes = _in_manifest(ours, path) or _under(ours, path, with_boxes)
    surveyed = survey(sources, options, with_boxes)
    notes += surveyed.notes + ([] if with_boxes else surveyed.truth_warnings())
    if not any(surveyed.labels):
        raise UsageError(" ".join([f"{path} holds no outlines.", *notes]))
    encoding = learn_encoding(sorted(set(surveyed.masks)))
    reader = surveyed.reader._replace(encoding=encoding, upright=images[0].run.upright)
    pairs = zip(surveyed.labels, images, strict=True)
    labels = [ImageLabel(source, reader, final) for source, final in pairs if source]
    return labels, surveyed._replace(notes=notes + reader.encoding_notes())


def _in_manifest(images: list[RunImage], path: Path) -> Matched | None:
    """Take a manifest's pairs. Its photographs are the run's by their path, or else by content."""
    if not (is_manifest_name(path.name) and path.is_file()):
        return None
    try:
        entries, notes = read_manifest(path)
    except NoManifestError:
        return None  # It may be a label itself.
    by_photo: dict[Location, Location] = {}
    for entry in entries:
        if entry.truth and by_photo.setdefault(entry.image, entry.truth) != entry.truth:
            raise UsageError(f"{path}: {entry.image} has two labels; keep the row of one annotator")
    others = by_photo.keys() - {image.photo for image in images}
    by_content = {
        digest: photo
        for photo in sorted(others)
        for digest in filter(None, (digests_of(photo).sha, *returned(by_photo[photo]).photographs))
    }
    photos: list[Location | None] = [image.photo for image in images]
    for index, image in enumerate(images):
        if image.photo not in by_photo:
            photos[index] = by_content.get(image.photo_digest()) if by_content else None
    if not any(photos):
        raise UsageError(f"{path}: no row has both an 'image' of this run and a label as 'truth'")
    notes += listed({"Rows whose image is not in this run": sorted(others.difference(photos))})
    return [photo and by_photo[photo] for photo in photos], notes


def _under(images: list[RunImage], path: Path, with_boxes: bool) -> Matched:
    """Pair the labels under `path` as truth is."""
    files = list_labels([path], with_boxes=with_boxes)
    notes = label_notes(files)
    if not files.all:
        raise UsageError(" ".join([f"{path} holds no masks or shapes.", *notes]))
    sources, remarks = _paired(images, files, path)
    notes += remarks
    used = set(filter(None, sources))
    if not used:
        cause = [] if remarks else [_examples_of_names(path, files.all[0], images)]
        raise UsageError(" ".join(["no label can be given to one image.", *cause, *notes, _HOW]))
    spare = [label for label in files.all if label not in used]
    return sources, notes + listed({"Labels that match no one image": spare})


def _paired(images: list[RunImage], files: LabelFiles, path: Path) -> Matched:
    """Find each image's label, and notes. Labels are named after files or, like ours, by id."""
    stated = {label: returned(label).photographs for label in files.all}
    recorded = {label: digests for label, digests in stated.items() if digests}
    by_id = _named_by_id(images, files.all, recorded, path)
    photos = [ListedImage(image.photo) for image in images]
    # Made-up paths in one folder: where labels go by id, the photographs' folders must not count.
    ids = [ListedImage(Location(f"/data/{image.image_id}.png")) for image in images]
    id_pairing = find_truths(ids, files.only(by_id.__contains__))
    file_pairing = find_truths(photos, files.only(lambda label: label not in by_id))
    checked, notes = _checked_by_content(images, id_pairing.truths, recorded)
    notes += pairing_notes(id_pairing) + pairing_notes(file_pairing)
    return list(map(_only_label, checked, file_pairing.truths)), notes


def _checked_by_content(
    images: list[RunImage], named: list[Location | None], recorded: dict[Location, tuple[str, ...]]
) -> Matched:
    """Give each label that records a photograph's digest to that photograph, whatever its id.

    If that shows the ids to be another run's, the labels that record none are left out.
    """
    if not recorded:
        return named, []
    digests = [image.photo_digest() for image in images]
    pairs = list(zip(named, digests, strict=True))
    wrong = {
        label for label, sha in pairs if label in recorded and sha not in ("", *recorded[label])
    }
    trusted = (recorded.keys() - wrong) if wrong else set(named)
    by_content = {digest: label for label in recorded for digest in recorded[label]}
    labels = [label if label and label in trusted else by_content.get(sha) for label, sha in pairs]
    note = (
        "These labels were exported when the ids stood for other photographs, so each goes to the "
        "photograph that it was made for. Edited masks no longer say which that is, and are left "
        "out; import those into the run that they came from."
    )
    return labels, [note] if wrong else []


def _only_label(by_id: Location | None, by_file: Location | None) -> Location | None:
    """Pick an image's label. If it has two, take the one by id over shapes, and else neither."""
    if by_id and by_file:
        return by_id if is_shapes(by_file) else None
    return by_id or by_file


def _named_by_id(
    images: list[RunImage], labels: list[Location], ours: Collection[Location], path: Path
) -> set[Location]:
    """Pick the labels whose names are image ids, and not photographs' file names.

    A set goes by id if any label is `ours`, or if it has a name that can only be an id. Otherwise
    a name that is one image's id and another's file name is refused, unless COCO gives it.
    """
    renamed = [image for image in images if fold(image.image_id) != _key(image.photo.stem)]
    ids_used = {fold(image.image_id) for image in renamed}.intersection(map(_name_of, labels))
    ambiguous = ids_used.intersection(_key(image.photo.stem) for image in images)
    if ids_used - ambiguous or ours:
        # A label whose folder and name are a photograph's is that one's, whoever has that id.
        paths = {(image.photo.folders[-1], _key(image.photo.stem)) for image in renamed}
        by_path = (label for label in labels if (label.folders[-1], _name_of(label)) in paths)
        return set(labels).difference(label for label in by_path if label not in ours)
    if ambiguous.intersection(_name_of(label) for label in labels if not label.entry):
        raise UsageError(
            f"{path}: {min(ambiguous)!r} is one image's id and another's file name, so it is not "
            "clear whose label that is. Import a COCO file, which names the photographs' files"
        )
    return set()


def _name_of(label: Location) -> str:
    return _key(without_mask_ending(label.stem))


def _key(name: str) -> str:
    return fold(safe_id(name))


def _examples_of_names(path: Path, label: Location, images: Sequence[RunImage]) -> str:
    example = images[0].image_id if images else ""
    return f"{path} holds {label.name!r}, and the run's images have ids such as {example!r}."
