"""Tell photographs from labels: by `--truth`, by role words, and in doubt by a look."""

import functools
import os
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import some
from sled_dask.dataset.listing import Listing, picked
from sled_dask.io import storage
from sled_dask.io.formats import conversion_for
from sled_dask.io.image_kind import ImageKind, kind_of_file
from sled_dask.io.location import SEPARATOR, Location, digests_of
from sled_dask.io.names import fold
from sled_dask.io.words import (
    beginnings,
    folder_words,
    key_of,
    name_words,
    says_mask,
    says_photo,
)
from sled_dask.labels import coco, voc
from sled_dask.labels.label import Unread
from sled_dask.labels.reading import find_shapes, form_of

#: In a path, this stands for each image's id.
ID = "{id}"
_ZEROS = str.maketrans("123456789", "0" * 9)
_JPEG = (".jpg", ".jpeg")
_PH2_MASK = re.compile(r"imd\d+_lesion", re.IGNORECASE)
_CHANNEL = re.compile(r"/imagesT[rs]/.*\d_000[1-9]\.\w+")
_TO_MERGE = "Give that review/ folder, unpacked and whole, to sled import."


class LabelFiles(NamedTuple):
    """The masks and shapes that may be truth."""

    labels: list[Location]
    are_named: bool = False  #: whether the user gave them as labels
    unread: Sequence[Unread] = ()
    names: Mapping[Location, str] = {}  #: the id that a pattern finds in each

    def notes(self) -> list[str]:
        """Name the labels that are not read, each with the way forward."""
        return [
            f"Not read, {reason} ({len(files):,}): {some(files, 1)}. {advice}"
            for reason, files, advice in self.unread
        ]


def sort_inputs(listing: Listing) -> tuple[list[Location], list[Location]]:
    """Sort the inputs' pictures into photographs and masks. Workers catch a mask that is missed."""
    marked = _marked(listing)
    # A JPEG is seldom a mask, and a stack's name often says nothing.
    doubtful = [one for one in marked if _is_jpeg(one) or one.folder in listing.stacks]
    marked -= picked(doubtful, lambda one: kind_of_file(one) is ImageKind.PHOTOGRAPH)
    others = [one for one in listing.pictures if one not in marked]
    doubtful = [
        *_beside_namesakes(others),
        *(one for one in others if one.folder in listing.stacks),
    ]
    marked |= picked(doubtful, lambda one: kind_of_file(one) in (ImageKind.MASK, ImageKind.BLANK))
    photos = _without_dicom_twins([one for one in others if one not in marked], listing)
    if channel := next(filter(_is_channel, photos), None):
        raise UsageError(
            f"{channel}: this nnU-Net set has a file for each channel, _0000, _0001 and so on. "
            "Join each image's channels into one colour picture"
        )
    return photos, [one for one in listing.pictures if one in marked]


def _marked(listing: Listing) -> set[Location]:
    """Pick the pictures that a role word marks as masks. A folder around all marks none."""
    folders = {picture.folder: depth for picture, depth in listing.pictures.items()}
    start = len(os.path.commonpath(list(folders))) if folders else 0
    of_masks = {
        folder
        for folder, depth in folders.items()
        if _is_of_masks(folder[0 if folder in listing.stacks else start :].split("/")[::-1][:depth])
    }
    return {one for one in listing.pictures if one.folder in of_masks or _is_mask_name(one)}


def _is_of_masks(nearest_first: list[str]) -> bool:
    """Tell whether the nearest folder with a role is of masks: `x_masks/images` is not."""
    for words in map(folder_words, nearest_first):
        if says_mask(words) or says_photo(words):
            return says_mask(words)
    return False


def _is_mask_name(picture: Location) -> bool:
    return _is_mask_pattern(_pattern_of(picture.stem))


@functools.lru_cache(maxsize=4096)
def _is_mask_pattern(stem: str) -> bool:
    return says_mask(name_words(stem)) or bool(_PH2_MASK.fullmatch(stem))


def _pattern_of(stem: str) -> str:
    """Turn each digit into 0. An archive's names then have few patterns, which saves time."""
    return stem.translate(_ZEROS)


def _is_jpeg(picture: Location) -> bool:
    return picture.name.lower().endswith(_JPEG)


def _is_channel(photo: Location) -> bool:
    return "_000" in photo.name and bool(_CHANNEL.search(f"{photo.folder}/{photo.name}"))


def _beside_namesakes(pictures: list[Location]) -> list[Location]:
    """List all but the JPEGs of each folder in which a name begins with another picture's."""
    others = [picture for picture in pictures if not _is_jpeg(picture)]
    stems = [picture.stem for picture in pictures] if others else []
    if len(set(map(_pattern_of, stems))) < 2 and len(set(stems)) == len(stems):
        return []
    uses = Counter(map(key_of, stems))

    def has_namesake(picture: Location) -> bool:
        own, *shorter = (key for key, _ in beginnings(picture.stem))
        return uses[own] > 1 or any(key in uses for key in shorter)

    folders = {picture.folder for picture in others if has_namesake(picture)}
    return [picture for picture in others if picture.folder in folders]


def _without_dicom_twins(photos: list[Location], listing: Listing) -> list[Location]:
    dicom = {photo for photo in photos if photo.name.lower().endswith((".dcm", ".dicom"))}
    plain = {fold(photo.stem) for photo in photos if photo not in dicom} if dicom else set()
    twins = {photo for photo in dicom if fold(photo.stem) in plain}
    listing.passed_over["DICOM files that are there in another format too"] += len(twins)
    return [photo for photo in photos if photo not in twins]


def labels_among(listing: Listing, masks: list[Location]) -> LabelFiles:
    """Collect the labels that lie among the inputs."""
    shapes, unread = find_shapes(listing.labels)
    return LabelFiles(_without_superfluous(masks) + shapes, unread=unread)


def list_labels(
    paths: Sequence[Path],
    photos: Collection[Location] = (),
    with_boxes: bool = False,
    id_files: Sequence[Location] = (),
) -> LabelFiles:
    """List all masks and shapes under `paths`, or that fit them. `photos` are the job's.

    The images' ids in a list of results are those of `id_files`, or of a COCO file beside it.
    """
    if any(ID in str(path) for path in paths):
        names = {label: name for path in paths for label, name in _fitting(path).items()}
        return LabelFiles(list(names), are_named=True, names=names)
    listing = Listing(of_labels=True)
    for path in paths:
        listing.add(path)
    shapes, unread = _shapes_in(listing, with_boxes, id_files)
    if decided := list(filter(_is_decided_mask, listing.pictures)):
        unread.append(Unread("as the masks of a review's decisions", decided, _TO_MERGE))
        for picture in decided:
            del listing.pictures[picture]
    marked = _marked(listing)
    others = [picture for picture in listing.pictures if picture not in marked]
    is_the_input = photos and all(photo in listing.pictures for photo in photos)
    if marked or shapes or is_the_input or listing.stacks:  # Then it may hold photographs too.
        is_sure = marked or shapes or is_the_input
        kinds = (ImageKind.MASK, ImageKind.BLANK, *[ImageKind.UNSURE] * (not is_sure))
        others = list(picked(others, lambda one: kind_of_file(one) in kinds))
    masks = marked.union(others)
    labels = _without_superfluous([picture for picture in listing.pictures if picture in masks])
    return LabelFiles(labels + shapes, are_named=True, unread=unread)


def fixed_part(path: Path) -> Path:
    """Cut a container's member and a pattern off a path."""
    text = str(path).partition(SEPARATOR)[0]
    return Path(f"{text.partition(ID)[0]}_").parent if ID in text else Path(text)


def _fitting(pattern: Path) -> dict[Location, str]:
    """List the files that fit a pattern, each with the id in its path."""
    text = os.path.abspath(pattern).replace(SEPARATOR, "/")  # noqa: PTH100
    if ID not in text:
        raise UsageError(f"{pattern}: another path has {ID} in it; give only patterns, or none")
    listing = Listing(of_labels=True, skips_kinds=False)
    listing.add(fixed_part(pattern))
    first, *rest = map(re.escape, text.replace(os.sep, "/").split(ID))
    fits = re.compile(f"{first}([^/]+)" + r"(?:\1)".join(rest), re.IGNORECASE).fullmatch
    files = (*listing.pictures, *listing.labels)
    return {file: fit[1] for file in files if (fit := fits(f"{file.folder}/{file.name}"))}


def _shapes_in(
    listing: Listing, with_boxes: bool, id_files: Sequence[Location]
) -> tuple[list[Location], list[Unread]]:
    shapes, unread = find_shapes(listing.labels, with_boxes)
    results = next((one for one in unread if one.reason == coco.RESULTS), None)
    if results and not shapes:
        unread.remove(results)
        shapes, faulty = coco.list_results(
            results.files, with_boxes, lambda file: list(id_files) or _coco_files_beside(file)
        )
        unread += faulty
    unread += [
        Unread(f"as {kind}", files, f"To have them read, {conversion_for(kind)}.")
        for kind, files in listing.foreign.items()
    ]
    return shapes, unread


def _without_superfluous(masks: list[Location]) -> list[Location]:
    superfluous = set(voc.superfluous(set(masks)))
    return [mask for mask in masks if mask not in superfluous]


def _coco_files_beside(file: Location) -> list[Location]:
    beside = () if file.member else storage.entries(Path(file.path).parent)
    others = sorted(Location(one.path) for one in beside if one.name.endswith(".json"))
    return [other for other in others if form_of(other) == "COCO"]


def _is_decided_mask(picture: Location) -> bool:
    """Recognise a file of `review/masks` by the digest in its name. It may be withdrawn."""
    ending = re.search(r"_([0-9a-f]{12})\.png$", picture.name)
    return bool(ending and digests_of(picture).sha.startswith(ending[1]))
