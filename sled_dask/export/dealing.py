"""Deal images into train, val and test, so that no group is parted and each class is in each."""

import hashlib
import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from scipy.cluster.hierarchy import DisjointSet

from sled_dask._util.errors import UsageError

TRAIN, VAL, TEST = PARTS = ("train", "val", "test")
Shares = Mapping[str, float]
USUAL_SHARES = {TRAIN: 0.8, VAL: 0.2}
#: Something for each image, by its id.
ById = Mapping[str, str]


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


def joined_groups(links: Mapping[str, Sequence[tuple[int, str]]]) -> dict[str, str]:
    """Group the images that share any link, such as a patient. A link is a kind and a value.

    A group is named by its first link, so the order of the images makes no difference.
    """
    sets = DisjointSet(link for own in links.values() for link in own)
    for first, *others in links.values():
        for other in others:
            sets.merge(first, other)
    first_links = {sets[first]: first for first in map(min, sets.subsets())}
    uses = Counter(value for _, value in first_links.values())
    names = {
        root: value if uses[value] == 1 else f"{kind} {value}"
        for root, (kind, value) in first_links.items()
    }
    return {image: names[sets[own[0]]] for image, own in links.items()}


def dealt(groups: ById, classes: ById, shares: Shares) -> dict[str, str]:
    """Give each image a part. The rarest class is dealt first, since it has the least choice."""
    members: dict[str, Counter[str]] = defaultdict(Counter)  # by class: its images in each group
    for image, group in groups.items():
        members[classes.get(image, "")][group] += 1
    if (count := len(set(groups.values()))) < len(shares):
        raise UsageError(
            f"{len(shares)} parts need as many images or groups, and there are {count}; "
            "--group image_id would split by image"
        )
    parts: dict[str, str] = {}
    for name in sorted(members, key=lambda name: (members[name].total(), name)):
        _deal_class(members[name], shares, parts)
    _fill_empty_parts(Counter(groups.values()), shares, parts)
    return {image: parts[group] for image, group in groups.items()}


def _deal_class(sizes: Counter[str], shares: Shares, parts: dict[str, str]) -> None:
    """Add a class's groups to `parts`: in the order of a hash, each that brings a part nearer."""
    held: Counter[str] = Counter()
    for group in sizes.keys() & parts.keys():
        held[parts[group]] += sizes[group]
    free = sorted((group for group in sizes if group not in parts), key=_hash)
    waiting = [part for part in PARTS if part in shares]
    while (part := waiting.pop()) != TRAIN:
        spare = len(free) - sum(not held[other] for other in waiting)
        wanted = shares[part] * sizes.total() - held[part]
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


def _fill_empty_parts(sizes: Counter[str], shares: Shares, parts: dict[str, str]) -> None:
    """Give a group to each part that no class could spare one for."""
    for part in shares:
        counts = Counter(parts.values())
        if not counts[part]:
            ((fullest, _),) = counts.most_common(1)
            spare = sorted((group for group in sizes if parts[group] == fullest), key=_hash)
            parts[min(spare, key=sizes.__getitem__)] = part


def _hash(group: str) -> bytes:
    return hashlib.sha256(group.encode(errors="replace")).digest()


def _parts_by_group(parts: ById, groups: ById) -> dict[str, dict[str, str]]:
    """Collect the parts that each group's images are in, each with one of its images."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for image, group in groups.items():
        if image in parts:
            found[group].setdefault(parts[image], image)
    return found


def parted_groups(parts: ById, groups: ById) -> list[str]:
    """Describe the groups that are in several parts. A copy may join another patient's image."""
    return sorted(
        f"{group} ({' but '.join(f'{image} in {part}' for part, image in own.items())})"
        for group, own in _parts_by_group(parts, groups).items()
        if len(own) > 1
    )


def completed(given: ById, groups: ById, joins_groups: bool) -> dict[str, str]:
    """Complete a given split: an image without a part follows its group, or else is trained on.

    If it `joins_groups`, a parted one goes where it is most held out, and never into training.
    """
    last = {
        group: max(own, key=PARTS.index) for group, own in _parts_by_group(given, groups).items()
    }
    kept = {} if joins_groups else given
    return {image: kept.get(image) or last.get(group, TRAIN) for image, group in groups.items()}
