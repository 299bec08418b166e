"""Deal images into train, val and test, so that no group is parted and no image ever moves."""

import hashlib
import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from sled_dask._util.errors import UsageError

TRAIN, VAL, TEST = PARTS = ("train", "val", "test")
Shares = Mapping[str, float]
USUAL_SHARES = {TRAIN: 0.8, VAL: 0.2}
#: Something for each image, by its id.
ById = Mapping[str, str]
RANK = PARTS.index


def shares_in(text: str) -> Shares | None:
    """Parse shares such as 70/15/15 or 0.8/0.2. None if the text may be a column's name."""
    if not re.fullmatch(r"[\d.%\s/,:-]+", text):
        return None
    try:
        numbers = [float(word.strip("% ")) for word in text.split("/")]
    except ValueError:
        numbers = []
    is_whole = any(math.isclose(sum(numbers), whole, rel_tol=0.011) for whole in (1, 10, 100))
    if not (is_whole and len(numbers) in (2, 3) and numbers[0] > 0 and min(numbers) >= 0):
        raise UsageError(
            f"--split {text}: give shares of train, val and perhaps test that add up to 100, as in "
            "80/20 or 70/15/15"
        )
    return {part: n / sum(numbers) for part, n in zip(PARTS, numbers, strict=False) if n}


class Dealt(NamedTuple):
    parts: dict[str, str]
    left_out: list[str]  #: the images whose part is a lesser one than their group's


def dealt(
    groups: ById, classes: ById, shares: Shares, kept: ById, own: ById, former: ById
) -> Dealt:
    """Give each image a part: the one that is `kept`, the set's `own`, its group's, or a new one.

    `own` has only the held-out images. If there are any, the others are the set's train.
    `former` has, for a new image, the part of its kin who have left the run.
    """
    held_out = set(own.values())
    of_set = _highest(own, groups)
    parts = {image: own.get(image, TRAIN) for image, group in groups.items() if group in of_set}
    parts |= {image: part for image, part in kept.items() if image in groups}
    by_group = _highest({**former, **parts}, groups)
    fillable = {part: share for part, share in shares.items() if part not in held_out}
    members: dict[str, Counter[str]] = defaultdict(Counter)  # by class: its images in each group
    for image, group in groups.items():
        if by_group.get(group, TRAIN) in fillable:
            members[classes.get(image, "")][group] += 1
    new = set(groups.values()) - by_group.keys()
    for name in sorted(members, key=lambda name: (members[name].total(), name)):
        _deal_class(members[name], fillable, by_group)  # The rarest has the least choice.
    _fill_empty_parts(Counter(filter(new.__contains__, groups.values())), fillable, by_group)
    parts = {image: parts.get(image) or by_group[group] for image, group in groups.items()}
    return Dealt(parts, parted_off(parts, groups, own))


def parted_off(parts: ById, groups: ById, own: ById) -> list[str]:
    """List the images that would leak: test beats val, and val beats train."""
    tops = _highest(parts, groups), _highest(own, groups)
    return [
        image
        for image, group in groups.items()
        if image in parts and any(RANK(top.get(group, TRAIN)) > RANK(parts[image]) for top in tops)
    ]


def _highest(parts: ById, groups: ById) -> dict[str, str]:
    """Find the most held-out part that each group has an image in."""
    highest: dict[str, str] = {}
    for image in groups.keys() & parts.keys():
        highest[groups[image]] = max(highest.get(groups[image], TRAIN), parts[image], key=RANK)
    return highest


def _deal_class(sizes: Counter[str], shares: Shares, parts: dict[str, str]) -> None:
    """Add a class's groups to `parts`: in the order of a hash, each that brings a part nearer."""
    held: Counter[str] = Counter()
    for group in sizes.keys() & parts.keys():
        held[parts[group]] += sizes[group]
    free = sorted((group for group in sizes if group not in parts), key=_hash)
    waiting = [part for part in PARTS if part in shares]
    while (part := waiting.pop()) != TRAIN:
        spare = len(free) - sum(not held[other] for other in waiting)
        wanted = shares[part] / sum(shares.values()) * sizes.total() - held[part]
        chosen = _nearest(free, sizes, wanted)[: max(spare, 0)]
        if not (chosen or held[part]) and spare > 0:
            chosen = [min(free, key=sizes.__getitem__)]
        parts |= dict.fromkeys(chosen, part)
        free = [group for group in free if group not in parts]
    parts |= dict.fromkeys(free, TRAIN)


def _nearest(groups: list[str], sizes: Counter[str], wanted: float) -> list[str]:
    chosen = []
    for group in groups:
        if sizes[group] < 2 * wanted:
            chosen.append(group)
            wanted -= sizes[group]
    return chosen


def _fill_empty_parts(new: Counter[str], shares: Shares, parts: dict[str, str]) -> None:
    """Give one of the `new` groups to each part that no class could spare one for."""
    for part in shares:
        counts = Counter(parts.values())
        spare = [] if counts[part] else [one for one in new if counts[parts[one]] > 1]
        if spare := sorted(spare, key=_hash):
            parts[min(spare, key=lambda group: (-counts[parts[group]], new[group]))] = part


def _hash(group: str) -> bytes:
    return hashlib.sha256(group.encode(errors="replace")).digest()
