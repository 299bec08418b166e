"""From the paths that the user named to photographs, masks and tables."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import some, tally
from sled_dask.discover.listing import Listing
from sled_dask.discover.manifest import ListedImage, NoManifestError, read_manifest
from sled_dask.discover.metadata import is_official
from sled_dask.discover.pairing import LabelFiles
from sled_dask.discover.sorting import sort_pictures
from sled_dask.io.location import Location, digests_of
from sled_dask.io.names import is_manifest_name, is_table_name
from sled_dask.labels.label import Unread
from sled_dask.labels.reading import find_shapes

DECIDED_MASKS = "the masks of a review's decisions"


@dataclass
class Gathered:
    """What the user's paths hold, before anything is paired."""

    entries: list[ListedImage] = field(default_factory=list)
    listed: int = 0  #: how many of them, from the first on, are of manifests
    masks: LabelFiles = field(default_factory=lambda: LabelFiles([], []))
    listing: Listing = field(default_factory=Listing)
    manifest_remarks: list[str] = field(default_factory=list)


def gather(inputs: Sequence[Path], truth: Sequence[Path]) -> Gathered:
    """List the photographs in `inputs`, and the masks in `truth` or else among the inputs."""
    found = Gathered()
    listing = found.listing
    for path in inputs:
        if is_manifest_name(path.name) and path.is_file():
            _add_manifest(found, path, is_alone=len(inputs) == 1)
        else:
            listing.add(path)
    found.listed = len(found.entries)
    photos, marked, flat, _ = sort_pictures(listing)
    listing.pictures.clear()
    if truth:
        found.masks = list_labels(truth, photos)
        listing.passed_over["masks outside --truth"] += len({*marked, *flat} - {*found.masks.all})
    else:
        shapes, unread = find_shapes(listing.labels)
        found.masks = LabelFiles(marked, flat + shapes, unread=unread)
    listing.count_unread_labels(found.masks.all)
    # With truth inside the input, a mask may have its photograph's very name.
    unlisted = set(photos).difference((entry.image for entry in found.entries), found.masks.all)
    found.entries += [ListedImage(photo) for photo in photos if photo in unlisted]
    if not found.entries:
        passed = tally(listing.passed_over + Counter({"truth masks": len(found.masks.all)}))
        remark = f" (passed over: {passed})" if passed else ""
        raise UsageError(listing.refusal or f"no images in {some(inputs)}{remark}")
    return found


def list_labels(
    paths: Sequence[Path], photos: Collection[Location] = (), with_boxes: bool = False
) -> LabelFiles:
    """List all masks and shapes under `paths`. `photos` are the job's."""
    listing = Listing()
    for path in paths:
        listing.add(path)
    decided = [picture for picture in listing.pictures if _is_decided_mask(picture)]
    for picture in decided:
        del listing.pictures[picture]
    others, marked, flat, unsure = sort_pictures(listing)
    shapes, unread = find_shapes(listing.labels, with_boxes)
    unread += [Unread(DECIDED_MASKS, decided)] if decided else []
    unread += [Unread("", [], listing.refusal)] if listing.refusal else []
    is_the_input = photos and set(photos) <= set(others)
    if not (is_the_input or shapes):
        # Where nothing looks like a mask, each row will say what is wrong with its file.
        flat += [other for other in others if other in unsure] if marked + flat else others
    # What lies right in a folder that the user named needs no other mark.
    marked += [mask for mask in flat if listing.is_named(mask)]
    flat = [mask for mask in flat if not listing.is_named(mask)]
    return LabelFiles(marked, flat + shapes, are_named=True, unread=unread)


def _is_decided_mask(picture: Location) -> bool:
    """Tell the files of a `review/masks`, which end in their digest. Some were withdrawn."""
    ending = re.search(r"_([0-9a-f]{12})\.png$", picture.name)
    return bool(ending and digests_of(picture).sha.startswith(ending[1]))


def _add_manifest(found: Gathered, path: Path, is_alone: bool) -> None:
    """Among other inputs, as in `folder/*`, a table need not list images."""
    table = Location(str(path.absolute()))
    if not is_alone and is_official(table):
        found.listing.tables.append(table)
        return
    try:
        entries, notes = read_manifest(path)
    except NoManifestError:
        if is_alone:
            raise
        if is_table_name(path.name):
            found.listing.passed_over[f"{path}, which lists no image files"] += 1
        else:
            found.listing.add(path)
        return
    found.entries += entries
    found.manifest_remarks += notes
