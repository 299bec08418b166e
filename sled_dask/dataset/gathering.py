"""Gather what the user's paths hold, and sort it into photographs and labels."""

import functools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import UsageError
from sled_dask._util.messages import some, tally
from sled_dask.dataset.listing import Listing
from sled_dask.dataset.manifest import ListedImage, NoManifestError, read_manifest
from sled_dask.dataset.metadata import is_official
from sled_dask.dataset.pairing import LabelFiles
from sled_dask.io.formats import conversion_for
from sled_dask.io.image_kind import ImageKind, kind_of_file
from sled_dask.io.location import Location, digests_of
from sled_dask.io.names import (
    fold,
    is_manifest_name,
    is_table_name,
    without_mask_ending,
    without_roles,
)
from sled_dask.labels import coco, voc
from sled_dask.labels.label import Unread
from sled_dask.labels.reading import find_shapes, form_of

#: Files are grouped by the words that at least this share of some paths have.
PATHS = 1000
COMMON = 0.02
MOST_GROUPS = 40
#: So many of a group are looked at; and so many if those are not what their names say.
FIRST_SAMPLES = 3
CHECKS = 16
#: The most pictures of a listing that are decoded beyond the groups' first samples.
MOST_DECODED = 300
_DRAWING = re.compile(r"(.+)[_-](viz|vis|visuali[sz]ation|overlay)")
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_TO_MERGE = "Give that review/ folder, unpacked and whole, to sled import."


class Pictures(NamedTuple):
    photos: list[Location]
    marked: list[Location]  #: the masks that a name marks
    flat: list[Location]  #: the masks that are known by content alone
    unsure: set[Location]  #: the photographs of which neither name nor content tells


def sort_pictures(listing: Listing) -> Pictures:
    """Sort pictures into photographs and masks, by their names and a sample's content.

    What is left out is counted in the listing. Workers catch any mask that the samples miss.
    """
    stems = {picture: fold(picture.stem) for picture in listing.pictures}
    taken = set(stems.values())
    named = {
        picture: in_mask_folder or _is_named_as_mask(picture, stems[picture], taken)
        for picture, in_mask_folder in listing.pictures.items()
    }
    kinds = _Kinds(named, listing.stacks)
    found = Pictures([], [], [], set())
    for picture, is_named in named.items():
        kind = kinds.of[picture]
        if kind is ImageKind.PHOTOGRAPH:
            found.photos.append(picture)
        elif is_named:
            found.marked.append(picture)
        elif kind is ImageKind.MASK:
            found.flat.append(picture)
        else:
            found.photos.append(picture)
            found.unsure.add(picture)
    photos = _without_duplicates(found.photos, stems, taken, listing.passed_over)
    return found._replace(photos=photos)


class _Kinds:
    """Each picture's image kind, judged from a sample of those with similar names."""

    def __init__(self, named: dict[Location, bool], stacks: dict[str, str]) -> None:
        self.seen: dict[Location, ImageKind] = {}
        self.of: dict[Location, ImageKind] = {}
        stacked = defaultdict(list)
        for picture in named if stacks else ():
            stacked[stacks.get(picture.folder)].append(picture)
        loose = {one: named[one] for one in stacked.pop(None, ())} if stacks else named
        groups = sorted([*_by_kind_of_name(loose), *stacked.values()], key=len)
        self.most = MOST_DECODED + FIRST_SAMPLES * len(groups)
        for group in groups:
            self._judge(group, ImageKind.MASK if named[group[0]] else ImageKind.PHOTOGRAPH)
        if blanks := [picture for picture, kind in self.of.items() if kind is ImageKind.BLANK]:
            # A blank beside a photograph of its name is the mask of healthy skin.
            photos = (picture for picture, kind in self.of.items() if kind is ImageKind.PHOTOGRAPH)
            names = {without_roles(photo.stem) for photo in photos}
            self.of |= {
                blank: ImageKind.MASK for blank in blanks if without_roles(blank.stem) in names
            }

    def _judge(self, group: list[Location], expected: ImageKind) -> None:
        self.seen |= {
            picture: kind_of_file(picture) for picture in sample_evenly(group, FIRST_SAMPLES)
        }
        shown = self._shown_by(sample_evenly(group, FIRST_SAMPLES))
        if shown != {expected}:
            shown |= self._shown_by(sample_evenly(group, CHECKS))
        clear = shown & {ImageKind.PHOTOGRAPH, ImageKind.MASK}
        if len(clear) == 2:
            self._shown_by(group)
            self.of |= {picture: self.seen.get(picture, ImageKind.UNSURE) for picture in group}
        else:
            kind = next(
                iter(clear), ImageKind.BLANK if shown == {ImageKind.BLANK} else ImageKind.UNSURE
            )
            self.of |= dict.fromkeys(group, kind)

    def _shown_by(self, pictures: Sequence[Location]) -> set[ImageKind]:
        for picture in pictures:
            if picture not in self.seen and len(self.seen) < self.most:
                self.seen[picture] = kind_of_file(picture)
        return {self.seen[picture] for picture in pictures if picture in self.seen}


def _by_kind_of_name(named: dict[Location, bool]) -> list[list[Location]]:
    """Group the files whose paths differ only in numbers and rare words."""
    sample = sample_evenly(list(named), PATHS)
    counts = Counter(word for picture in sample for word in set(_words(_form(picture))))
    common = {word for word, count in counts.items() if count >= COMMON * len(sample)}

    @functools.lru_cache(maxsize=PATHS)  # Most paths have one of a few forms.
    def kind_of(form: bytes) -> tuple[int, tuple[str, ...]]:
        return form.rpartition(b"/")[2].count(b"_"), tuple(w for w in _words(form) if w in common)

    kinds = defaultdict(list)
    for picture, is_named in named.items():
        kinds[is_named, kind_of(_form(picture))].append(picture)
    by_size = sorted(kinds.values(), key=len, reverse=True)
    rest: dict[tuple[bool, bool], list[Location]] = defaultdict(list)
    for group in by_size[MOST_GROUPS:]:
        rest[named[group[0]], fold(group[0].name).endswith(".png")] += group
    return [*by_size[:MOST_GROUPS], *rest.values()]


def _form(picture: Location) -> bytes:
    """Write a path with zeros for its digits."""
    return "/".join(picture).rstrip("/").encode(errors="replace").translate(_ZEROS)


def _words(form: bytes) -> list[str]:
    """List the runs of letters in the end of a path, but none within a hash."""
    end = "/".join(form.decode().replace(os.sep, "/").split("/")[-4:])
    return re.findall(r"[^\W\d_]+", re.sub(r"[0-9a-fA-F-]{12,}", "", end))


def _without_duplicates(
    photos: list[Location], stems: dict[Location, str], taken: set[str], passed_over: Counter[str]
) -> list[Location]:
    """Leave out drawings of masks, and DICOM files that exist in another format too."""
    dicom = {photo for photo in photos if fold(photo.name).endswith((".dcm", ".dicom"))}
    plain = {stems[photo] for photo in photos if photo not in dicom}
    kept = []
    for photo in photos:
        if _is_drawing(stems[photo], taken, plain):
            passed_over["drawings of masks"] += 1
        elif photo in dicom and stems[photo] in plain:
            passed_over["DICOM files that are there in another format too"] += 1
        else:
            kept.append(photo)
    return kept


def _is_drawing(stem: str, stems: set[str], of_photos: set[str]) -> bool:
    """Tell whether a name is an overlay's. After a photograph's, `_vis` may be visible light."""
    drawing = _DRAWING.fullmatch(stem)
    if not drawing or drawing[1] not in stems:
        return False
    return drawing[2] != "vis" or drawing[1] not in of_photos


def _is_named_as_mask(location: Location, stem: str, stems: set[str]) -> bool:
    base = without_mask_ending(stem)
    if base == stem:
        return False
    # "arm_lesion.jpg" may well be a photograph, unless "arm" is there too or it lies as in PH2.
    return (
        stem.endswith(("segmentation", "mask"))
        or base in stems
        or fold(location.folders[-1]) == stem
    )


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
    new = filter(unlisted.__contains__, photos)
    found.entries += [ListedImage(photo, None, listing.ids.get(photo, "")) for photo in new]
    if not found.entries:
        passed = tally(listing.passed_over + Counter({"truth masks": len(found.masks.all)}))
        remark = f" (passed over: {passed})" if passed else ""
        raise UsageError(listing.refusal or f"no images in {some(inputs)}{remark}")
    return found


def list_labels(
    paths: Sequence[Path],
    photos: Collection[Location] = (),
    with_boxes: bool = False,
    id_files: Sequence[Location] = (),
) -> LabelFiles:
    """List all masks and shapes under `paths`. `photos` are the job's.

    The images' ids in a list of results are those of `id_files`, or of a COCO file beside it.
    """
    listing = Listing()
    for path in paths:
        listing.add(path)
    decided = [picture for picture in listing.pictures if _is_decided_mask(picture)]
    for picture in decided:
        del listing.pictures[picture]
    for picture in voc.superfluous(listing.pictures):
        del listing.pictures[picture]
    others, marked, flat, unsure = sort_pictures(listing)
    shapes, unread = find_shapes(listing.labels, with_boxes)
    results = next((one for one in unread if one.reason == coco.RESULTS), None)
    if results and not shapes:
        unread.remove(results)
        shapes, faulty = coco.list_results(
            results.files, with_boxes, lambda file: list(id_files) or _coco_files_beside(file)
        )
        unread += faulty
    unread += (
        [Unread("as the masks of a review's decisions", decided, _TO_MERGE)] if decided else []
    )
    unread += [
        Unread(f"as {kind}", files, f"To have them read, {conversion_for(kind)}.")
        for kind, files in listing.foreign.items()
    ]
    is_the_input = photos and set(photos) <= set(others)
    if not (is_the_input or shapes):
        # Where nothing looks like a mask, each row will say what is wrong with its file.
        flat += [other for other in others if other in unsure] if marked + flat else others
    # What lies right in a folder that the user named needs no other mark.
    marked += [mask for mask in flat if listing.is_named(mask)]
    flat = [mask for mask in flat if not listing.is_named(mask)]
    return LabelFiles(marked, flat + shapes, are_named=True, unread=unread)


def _coco_files_beside(file: Location) -> list[Location]:
    paths = [] if file.member else sorted(Path(file.path).parent.glob("*.json"))
    return [other for other in map(Location, map(str, paths)) if form_of(other) == "COCO"]


def _is_decided_mask(picture: Location) -> bool:
    """Recognise a file of `review/masks` by the digest in its name. It may be withdrawn."""
    ending = re.search(r"_([0-9a-f]{12})\.png$", picture.name)
    return bool(ending and digests_of(picture).sha.startswith(ending[1]))


def _add_manifest(found: Gathered, path: Path, is_alone: bool) -> None:
    """Add a manifest's images. Among other inputs, as in `folder/*`, a table may list none."""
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
