"""Give each photograph one id: its copies share it, and a later run keeps it."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from sled_dask.io.location import Digests, Location, digests_of, identical
from sled_dask.io.names import fold, has_repeat_number, safe_id, without_repeat_number


class KnownImage(Protocol):
    image_id: str
    source: str
    photo_stamp: str
    digests: Digests


class Known(NamedTuple):
    """The images of earlier runs in the output folder."""

    ids: Iterable[str] = ()
    images: Iterable[KnownImage] = ()  #: iterated only if any name is shared
    cells: Iterable[tuple[str, dict[str, str | None]]] = ()  #: the metadata to keep, by id
    manifest: Path | None = None  #: the stored one, if its metadata may serve again


def find_copies(photos: Sequence[Location], first: int) -> Iterator[tuple[int, int]]:
    """Yield each photograph from `first` on that repeats another's name and bytes, after that."""
    namesakes = defaultdict(list)
    names = [fold(photo.stem) for photo in photos[first:]]
    counts = Counter(names)
    for index, name in enumerate(names, first):
        if counts[name] > 1:
            namesakes[name].append(index)
    for indices in namesakes.values():
        for original, *copies in identical([photos[index] for index in indices]):
            yield from ((indices[original], indices[copy]) for copy in copies)


def with_known_ids(
    ids: list[str], photos: Sequence[Location], names: Sequence[str], known: Known
) -> list[str]:
    """Give known photographs their ids. `ids` are those that `names` would give in a new folder."""
    numbered = filter(has_repeat_number, itertools.chain(ids, known.ids))
    shared = {fold(name) for name in map(without_repeat_number, numbered) if name}
    if not shared:
        return ids
    earlier = _known_by_name(known.images, shared)
    namesakes = defaultdict(list)
    for index, name in enumerate(names):
        namesakes[fold(safe_id(name))].append(index)
    kept: dict[str, int] = {}
    for name in sorted(earlier.keys() & namesakes.keys()):
        kept |= _recognised({index: photos[index] for index in namesakes[name]}, earlier[name])
    return _completed_ids(kept, ids, names) if kept else ids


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


def _completed_ids(kept: dict[str, int], ids: list[str], names: Sequence[str]) -> list[str]:
    """Complete the `kept` ids: other entries get their usual one, or else the first free."""
    chosen = {index: image_id for image_id, index in kept.items()}
    taken = set(map(fold, chosen.values()))
    for index, image_id in enumerate(ids):
        if index not in chosen and fold(image_id) not in taken:
            chosen[index] = image_id
            taken.add(fold(image_id))
    numbers: dict[str, Iterator[int]] = defaultdict(lambda: itertools.count(2))
    for index, wish in enumerate(names):
        if index not in chosen:
            image_id = name = safe_id(wish)
            while fold(image_id) in taken:
                image_id = f"{name}__{next(numbers[name])}"
            chosen[index] = image_id
            taken.add(fold(image_id))
    return [chosen[index] for index in range(len(ids))]
