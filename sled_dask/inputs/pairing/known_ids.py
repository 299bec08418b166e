"""A photograph that an output folder knows keeps its id, whichever namesakes come or go."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sled_dask.inputs.tables.manifest import Entry
from sled_dask.io import layout
from sled_dask.io.location import Digests, Location, digests_of
from sled_dask.io.names import fold, safe_id, without_repeat_number
from sled_dask.outputs.folder import stored_run
from sled_dask.outputs.records import all_records
from sled_dask.outputs.store import stored_ids
from sled_dask.outputs.table import failed_sources


class Known(NamedTuple):
    image_id: str
    source: str
    stamp: str = ""
    digests: Digests = Digests()


def with_known_ids(ids: list[str], entries: list[Entry], out: Path) -> list[str]:
    """`ids` are those that the entries would get in a new folder."""
    if not layout.is_output_folder(out):
        return ids
    numbered = itertools.chain(ids, stored_ids(out / layout.STORE))
    shared = {fold(name) for image_id in numbered if (name := _name_in(image_id))}
    if not shared:
        return ids
    known = _known_by_name(out, shared)
    namesakes = defaultdict(list)
    for index, entry in enumerate(entries):
        namesakes[fold(safe_id(entry.wished_id))].append(index)
    kept: dict[str, int] = {}
    for name in sorted(known.keys() & namesakes.keys()):
        places = {index: entries[index].image for index in namesakes[name]}
        kept |= _recognised(places, known[name])
    return _around(kept, ids, entries)


def _name_in(image_id: str) -> str:
    """The name that a numbered id is made from; empty if it has no number."""
    name = without_repeat_number(image_id)
    return "" if name == image_id else name


def _known_by_name(out: Path, names: set[str]) -> dict[str, list[Known]]:
    """A file may itself be called `a__2`, so an id counts under both names that could give it."""
    by_name = defaultdict(list)
    for known in _known(out):
        if fold(without_repeat_number(known.image_id)) in names:
            for name in {known.image_id, without_repeat_number(known.image_id)}:
                by_name[fold(name)].append(known)
    return by_name


def _known(out: Path) -> Iterator[Known]:
    for record in all_records(out, stored_run(out).get("block_size", 0)):
        yield Known(
            record.row["image_id"], record.row["source"], record.image_stamp, record.digests
        )
    yield from itertools.starmap(Known, failed_sources(out))


def _recognised(places: dict[int, Location], known: list[Known]) -> dict[str, int]:
    """The index of each id's photograph: an unchanged file, the same content, or the same path."""
    found: dict[str, int] = {}
    left = dict(places)
    for our_signs, their_signs in (
        (lambda place: [(str(place), place.stamp())], lambda old: [(old.source, old.stamp)]),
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


def _around(kept: dict[str, int], ids: list[str], entries: list[Entry]) -> list[str]:
    """Each entry that has no id to keep gets its usual one, or else the first that is free."""
    chosen = {index: image_id for image_id, index in kept.items()}
    taken = set(map(fold, chosen.values()))
    for index, image_id in enumerate(ids):
        if index not in chosen and fold(image_id) not in taken:
            chosen[index] = image_id
            taken.add(fold(image_id))
    numbers: dict[str, Iterator[int]] = defaultdict(lambda: itertools.count(2))
    for index, entry in enumerate(entries):
        if index not in chosen:
            image_id = name = safe_id(entry.wished_id)
            while fold(image_id) in taken:
                image_id = f"{name}__{next(numbers[name])}"
            chosen[index] = image_id
            taken.add(fold(image_id))
    return [chosen[index] for index in range(len(ids))]
