"""Carry an earlier run's guesses and ids over, so that a resumed run reads its inputs alike."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import msgspec

from sled_dask._util.choosing import sample_evenly
from sled_dask.dataset.manifest import ListedImage
from sled_dask.io.location import Digests, Location, digests_of
from sled_dask.io.names import fold, has_repeat_number, safe_id, without_repeat_number
from sled_dask.labels.encoding import MaskEncoding, learn_encoding
from sled_dask.labels.reading import is_shapes

SAMPLED_MASKS = 5


class Guesses(msgspec.Struct):
    """What discovery inferred about the inputs, kept so that a resumed run reads them alike."""

    encoding: MaskEncoding | None = msgspec.field(default=None, name="convention")
    #: The stamps of a few masks. The encoding holds while most of them do.
    sampled_masks: dict[str, str] = msgspec.field(default_factory=dict, name="witnesses")
    patterns: list[str] = []  #: by which names were paired
    joins: dict[str, str] = {}  #: each table's joining column
    class_files: list[str] = []  #: that name the truth's classes

    def renewed(
        self, truths: Sequence[Location], patterns: list[str], joins: dict[str, str]
    ) -> "Guesses":
        """Return updated guesses. The encoding is learnt anew unless it is of these masks."""
        masks = [truth for truth in truths if not is_shapes(truth)]
        if self._is_of(masks):
            return Guesses(self.encoding, self.sampled_masks, patterns, joins)
        sampled_masks = {str(mask): mask.stamp() for mask in sample_evenly(masks, SAMPLED_MASKS)}
        return Guesses(learn_encoding(masks), sampled_masks, patterns, joins)

    def _is_of(self, masks: list[Location]) -> bool:
        if not (self.encoding and self.encoding.background):
            return False  # A set that had only blank or differing masks has decided nothing yet.
        seen = (mask for mask in masks if str(mask) in self.sampled_masks)
        unchanged = {mask for mask in seen if mask.stamp() == self.sampled_masks[str(mask)]}
        return 2 * len(unchanged) > len(self.sampled_masks)


class KnownImage(Protocol):
    image_id: str
    source: str
    photo_stamp: str
    digests: Digests


class EarlierRun(NamedTuple):
    """The ids, images and guesses of an earlier run in the output folder."""

    ids: Sequence[str] = ()
    images: Iterable[KnownImage] = ()  #: iterated only if any name is shared
    guesses: Guesses = Guesses()


def with_known_ids(ids: list[str], entries: list[ListedImage], earlier: EarlierRun) -> list[str]:
    """Give known photographs their ids. `ids` are those that they would get in a new folder."""
    numbered = filter(has_repeat_number, itertools.chain(ids, earlier.ids))
    shared = {fold(name) for name in map(without_repeat_number, numbered) if name}
    if not shared:
        return ids
    known = _known_by_name(earlier.images, shared)
    namesakes = defaultdict(list)
    for index, entry in enumerate(entries):
        namesakes[fold(safe_id(entry.preferred_id))].append(index)
    kept: dict[str, int] = {}
    for name in sorted(known.keys() & namesakes.keys()):
        places = {index: entries[index].image for index in namesakes[name]}
        kept |= _recognised(places, known[name])
    return _completed_ids(kept, ids, entries) if kept else ids


def _known_by_name(images: Iterable[KnownImage], names: set[str]) -> dict[str, list[KnownImage]]:
    """Group known images by name. A file may be called `a__2`, so that id counts under both."""
    by_name = defaultdict(list)
    for known in images:
        if fold(without_repeat_number(known.image_id)) in names:
            for name in {known.image_id, without_repeat_number(known.image_id)}:
                by_name[fold(name)].append(known)
    return by_name


def _recognised(places: dict[int, Location], known: list[KnownImage]) -> dict[str, int]:
    """Map known ids to photographs: by unchanged file, then by content, then by path."""
    found: dict[str, int] = {}
    left = dict(places)
    for our_signs, their_signs in (
        (lambda place: [(str(place), place.stamp())], lambda old: [(old.source, old.photo_stamp)]),
        (digests_of, lambda old: [old.digests.sha or old.digests.crc]),
        (lambda place: [str(place)], lambda old: [old.source]),
    ):
        unclaimed = (old for old in known if old.image_id not in found)
        by_sign = {sign: old.image_id for old in unclaimed for sign in their_signs(old) if sign}
        for index, place in list(left.items()):
            signs = our_signs(place) if by_sign else ()  # Nothing is read without need.
            if image_id := next((by_sign.pop(sign) for sign in signs if sign in by_sign), None):
                found[image_id] = index
                del left[index]
    return found


def _completed_ids(kept: dict[str, int], ids: list[str], entries: list[ListedImage]) -> list[str]:
    """Complete the `kept` ids: other entries get their usual one, or else the first free."""
    chosen = {index: image_id for image_id, index in kept.items()}
    taken = set(map(fold, chosen.values()))
    for index, image_id in enumerate(ids):
        if index not in chosen and fold(image_id) not in taken:
            chosen[index] = image_id
            taken.add(fold(image_id))
    numbers: dict[str, Iterator[int]] = defaultdict(lambda: itertools.count(2))
    for index, entry in enumerate(entries):
        if index not in chosen:
            image_id = name = safe_id(entry.preferred_id)
            while fold(image_id) in taken:
                image_id = f"{name}__{next(numbers[name])}"
            chosen[index] = image_id
            taken.add(fold(image_id))
    return [chosen[index] for index in range(len(ids))]
