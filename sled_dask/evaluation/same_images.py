"""Telling which rows of two runs are of the same image. An id alone does not: splits reuse them."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence

from sled_dask.io.location import Location
from sled_dask.io.names import fold, without_mask_ending, without_repeat_number
from sled_dask.outputs.table import Row

#: How far a truth's share of the picture may move when it is resized.
RESIZING = 0.05
#: What two rows must share, from the surest sign to the weakest.
_KEYS: tuple[Callable[[Row], Hashable], ...] = (
    lambda row: (row["truth_source"], row["image_id"]),
    lambda row: row["truth_source"],
    lambda row: fold(without_repeat_number(row["image_id"])),
    lambda row: fold(without_mask_ending(Location.parse(row["truth_source"]).stem)),
)


def same_images(ours: Sequence[Row], theirs: Sequence[Row]) -> dict[int, int]:
    """Their row for each of ours that has one: of the same name, and with the same truth."""
    found: dict[int, int] = {}
    for key in _KEYS:
        groups: dict[Hashable, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for side, rows, taken in ((0, ours, found), (1, theirs, set(found.values()))):
            for index, row in enumerate(rows):
                if index not in taken:
                    groups[key(row)][side].append(index)
        for left, right in groups.values():
            fits = [(a, b) for a in left for b in right if _may_share_truth(ours[a], theirs[b])]
            counts = Counter(a for a, _ in fits), Counter(b for _, b in fits)
            found |= {a: b for a, b in fits if counts[0][a] == counts[1][b] == 1}
    return found


def _may_share_truth(a: Row, b: Row) -> bool:
    first = _truth_share(a)
    second = _truth_share(b)
    if first is None or second is None:
        return True
    resized = (a["width"], a["height"]) not in (
        (b["width"], b["height"]),
        (b["height"], b["width"]),
    )
    return math.isclose(first, second, rel_tol=RESIZING if resized else 1e-6, abs_tol=1e-9)


def _truth_share(row: Row) -> float | None:
    """The truth's share of the picture follows from the scores, so the file need not be there."""
    jaccard = row["jaccard"]
    predicted = row["lesion_fraction"]
    if jaccard is None or predicted is None:
        return None
    wrong = 1 - row["accuracy"]
    return predicted if jaccard == 1 else wrong * (1 + jaccard) / (1 - jaccard) - predicted
