"""Pair the labels under a path with a run's images, for `sled import` and `sled learn`."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import listed, some
from sled_dask.dataset.manifest_files import NoManifestError, read_manifest
from sled_dask.dataset.pairing import pair
from sled_dask.dataset.roles import list_labels
from sled_dask.io.location import Location, digests_of
from sled_dask.io.names import is_manifest_name
from sled_dask.labels.options import LabelOptions
from sled_dask.labels.reading import LabelReader, returned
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
    reader = surveyed.reader._replace(encoding=surveyed.encoding(), upright=images[0].run.upright)
    pairs = zip(surveyed.labels, images, strict=True)
    labels = [ImageLabel(source, reader, final) for source, final in pairs if source]
    return labels, surveyed._replace(notes=notes + reader.encoding_notes())


def _in_manifest(images: list[RunImage], path: Path) -> Matched | None:
    """Take a manifest's pairs. Its photographs are the run's by their path, or else by content."""
    if not (is_manifest_name(path.name) and path.is_file()):
        return None
    try:
        rows = read_manifest(path)
    except NoManifestError:
        return None  # It may be a label itself.
    by_photo: dict[Location, Location] = {}
    for photo, truth in zip(rows.photos, rows.truths, strict=True):
        if truth and by_photo.setdefault(photo, truth) != truth:
            raise UsageError(f"{path}: {photo} has two labels; keep the row of one annotator")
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
    spare = listed({"Rows whose image is not in this run": sorted(others.difference(photos))})
    return [photo and by_photo[photo] for photo in photos], rows.notes + spare


def _under(images: list[RunImage], path: Path, with_boxes: bool) -> Matched:
    """Pair the labels under `path` as truth is."""
    files = list_labels([path], with_boxes=with_boxes)
    if not files.labels:
        raise UsageError(" ".join([f"{path} holds no masks or shapes.", *files.notes()]))
    photos, ids = [image.photo for image in images], [image.image_id for image in images]
    labels, notes, passed_over = pair(photos, ids, files, lambda at: images[at].photo_digest())
    notes = files.notes() + notes
    if not any(labels):
        names = (
            f"{path} holds {files.labels[0].name!r}, and the run has ids such as {some(ids, 1)}."
        )
        raise UsageError(" ".join(["no label can be given to one image.", names, *notes, _HOW]))
    used = passed_over.union(labels)
    spare = [label for label in files.labels if label not in used]
    return labels, notes + listed({"Labels that match no image, or several": spare})
