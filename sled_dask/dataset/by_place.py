"""Pair the pictures of stacks, such as arrays and Parquet's columns, by their place."""

import itertools
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sled_dask._util.choosing import best
from sled_dask.io.containers import container
from sled_dask.io.containers.arrays import title_of
from sled_dask.io.containers.base import Stack
from sled_dask.io.location import Location
from sled_dask.io.words import (
    OTHER_MASK,
    are_of_other_splits,
    differ_in_numbers,
    folder_words,
    without_roles,
)

#: For each place in a stack, the indices of the files in their list.
Stacks = dict[Stack, dict[int, list[int]]]
_IDS = re.compile(
    r"(^|/)((image|img|isic|file|mask|train|val|test)s?_?)*(id|name)s?$", re.IGNORECASE
)
_CURE = "Give one stack of each, as in FILE::NAME --truth FILE::NAME."


class ByPlace(NamedTuple):
    truths: dict[int, Location]  #: by the photograph's index
    notes: list[str]
    settled: set[Location]  #: the masks whose names have nothing to add


def pair_by_place(photos: Sequence[Location], masks: Sequence[Location]) -> ByPlace:
    """Pair each stack of photographs with the one stack of masks that fits it best."""
    theirs = _stacks(masks)
    ours = _stacks(photos) if theirs else {}
    paired = ByPlace({}, [], set())
    pairs = [pair for pair in itertools.product(ours, theirs) if _may_pair(*pair)]
    taken = _unrivalled(pairs, paired.notes)
    for photo_stack, mask_stack in taken:
        for place in ours[photo_stack].keys() & theirs[mask_stack].keys():
            mask = masks[theirs[mask_stack][place][0]]
            paired.truths.update(dict.fromkeys(ours[photo_stack][place], mask))
    for photo_stack, mask_stack in taken[:1]:
        example = f"{_shown(photo_stack)} and {_shown(mask_stack)}"
        paired.notes.append(f"Paired by place ({len(paired.truths):,}), as in {example}.")
    paths = {stack.path for stack in ours}
    for stack, places in theirs.items():
        if stack.path in paths or (ours and not stack.has_names):
            paired.settled.update(masks[index] for indices in places.values() for index in indices)
    return paired


def _stacks(files: Sequence[Location]) -> Stacks:
    stacks: Stacks = defaultdict(lambda: defaultdict(list))
    for index, file in enumerate(files):
        if place := file.place():
            stacks[place[0]][place[1]].append(index)
    return stacks


def _may_pair(photos: Stack, masks: Stack) -> bool:
    """Rule out another file's rows, which have names, and `train` with `test`."""
    if photos.path != masks.path and (photos.has_names or masks.has_names):
        return False
    words = [sorted(own) for own in _own_words(photos, masks)]
    return not (are_of_other_splits(*words) or differ_in_numbers(*words))


def _own_words(*stacks: Stack) -> tuple[set[str], set[str]]:
    """Find the meaningful words that only one of two stacks has, in its folders and its title."""
    start = len(os.path.commonpath([stack.path for stack in stacks]))
    folders = (stack.path[start:].rpartition(os.sep)[0] for stack in stacks)
    ours, theirs = (
        set(without_roles(folder_words(f"{folder}/{title_of(stack)}")))
        for folder, stack in zip(folders, stacks, strict=True)
    )
    return ours - theirs, theirs - ours


def _fit(pair: tuple[Stack, Stack]) -> tuple[bool, bool, int]:
    photos, masks = pair
    ours, theirs = _own_words(photos, masks)
    is_of_lesions = not any(map(OTHER_MASK.fullmatch, [*theirs, *folder_words(masks.name)]))
    return is_of_lesions, photos.path == masks.path, -len(ours | theirs)


def _unrivalled(pairs: list[tuple[Stack, Stack]], notes: list[str]) -> list[tuple[Stack, Stack]]:
    """Keep the pairs that are the one best for both their stacks. Add to `notes`."""
    by_stack = defaultdict(list)
    for pair in pairs:
        for stack in pair:
            by_stack[stack].append(pair)
    bests = {stack: best(its_pairs, _fit) for stack, its_pairs in by_stack.items()}
    taken = []
    doubts = []
    for pair in pairs:
        photos, masks = pair
        if pair not in bests[photos] or pair not in bests[masks]:
            continue
        names = f"{_shown(photos)} and {_shown(masks)}"
        if len(bests[photos] + bests[masks]) > 2:
            doubts.append(f"Not paired, since another stack fits as well: {names}. {_CURE}")
        elif photos.length != masks.length:
            doubts.append(f"Not paired, since {names} hold {photos.length:,} and {masks.length:,}.")
        elif _have_other_orders(pair):
            doubts.append(f"Not paired, since their ids are in different orders: {names}.")
        else:
            taken.append(pair)
    notes += doubts[:2]
    return taken


def _have_other_orders(stacks: tuple[Stack, Stack]) -> bool:
    ids = {tuple(cells) for stack in stacks for cells in ids_beside(stack)}
    return len(set(map(frozenset, ids))) < len(ids)


def ids_beside(stack: Stack) -> list[list[str]]:
    """List the arrays beside a stack that are named as ids are, and tell its pictures apart."""
    columns = container(stack.path).columns_beside(stack)
    named = (cells for name, cells in columns.items() if _IDS.search(name))
    return [cells for cells in named if len(set(cells)) == len(cells)]


def _shown(stack: Stack) -> Location:
    return Location(stack.path, stack.name)
