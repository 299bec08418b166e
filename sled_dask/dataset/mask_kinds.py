"""Choose among a photograph's candidate masks. A set has one kind of truth."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sled_dask._util.choosing import best, sample_evenly
from sled_dask._util.errors import ImageError
from sled_dask.dataset.by_name import CandidatePair, Closeness, Matcher
from sled_dask.dataset.by_pattern import Affixes
from sled_dask.io.location import Location, are_copies
from sled_dask.io.names import denote_another_mask, without_mask_ending, words_of
from sled_dask.labels.raster import read_mask
from sled_dask.labels.reading import is_shapes

#: The masks of so many photographs are decoded, to see whether two kinds agree.
MOST_COMPARED = 10
_SPLITS = {"train", "val", "test"}


class Rank(NamedTuple):
    """The precedence of a kind of mask. For one folder of photographs, the highest is truth."""

    is_of_lesions: bool  #: and not of hair, say, or another tool's results
    is_picture: bool
    is_marked: bool
    has_usual_name: bool


class MaskKind(NamedTuple):
    rank: Rank
    folders: frozenset[str]  #: the words that only the mask's path has
    affixes: Affixes


class Choice(NamedTuple):
    taken: dict[int, CandidatePair]
    ties: list[list[Location]]  #: masks that fit one photograph alike, and differ
    other_kinds: list[Location]
    mixed: list[Location]  #: examples, if one folder of photographs has truth of several kinds


def choose(
    pairs: Sequence[CandidatePair], matcher: Matcher, marked: Collection[Location], are_named: bool
) -> Choice:
    """Choose each photograph's truth. With `are_named`, even a mask called `hair` may be it."""
    kinds = _kinds(pairs, matcher, marked)
    by_photo = defaultdict(list)
    for pair in _of_highest_rank(kinds, matcher.photos):
        if are_named or kinds[pair].rank.is_of_lesions:
            by_photo[pair.photo].append(pair)
    closest = {photo: _closest_pairs(candidates, matcher) for photo, candidates in by_photo.items()}
    ties = _differing([[pair.mask for pair in tie] for tie in closest.values() if len(tie) > 1])
    tied = {mask for tie in ties for mask in tie}
    unbeaten = [candidates for candidates in closest.values() if candidates[0].mask not in tied]
    proposed = Counter(kinds[pair] for candidates in by_photo.values() for pair in candidates)
    won = Counter(kinds[pair] for candidates in unbeaten for pair in candidates)
    # A kind that mostly loses or ties is an alternative annotation, and fills no other kind's gaps.
    taken = {
        pair.photo: pair for pair, *_ in unbeaten if 2 * won[kinds[pair]] > proposed[kinds[pair]]
    }
    used = {pair.mask for pair in taken.values()} | tied
    other_kinds = sorted({pair.mask for pair in pairs} - used)
    return Choice(taken, ties, other_kinds, _mixed(taken.values(), kinds, matcher.photos))


def _mixed(
    taken: Iterable[CandidatePair], kinds: dict[CandidatePair, MaskKind], photos: Sequence[Location]
) -> list[Location]:
    examples: dict[str, dict[frozenset[str], Location]] = defaultdict(dict)
    for pair in taken:
        examples[photos[pair.photo].folder].setdefault(kinds[pair].folders - _SPLITS, pair.mask)
    return next((list(masks.values()) for masks in examples.values() if len(masks) > 1), [])


def _kinds(
    pairs: Sequence[CandidatePair], matcher: Matcher, marked: Collection[Location]
) -> dict[CandidatePair, MaskKind]:
    kinds = {}
    seen: dict[tuple[str, str, Affixes, bool, bool], MaskKind] = {}
    for pair in pairs:
        photo = matcher.photos[pair.photo]
        mask = pair.mask
        affixes = Affixes.around(pair.name, mask.stem)
        key = (photo.folder, mask.folder, affixes, is_shapes(mask), mask in marked)
        if key not in seen:
            folders = frozenset(matcher.folders.words(mask)).difference(
                matcher.folders.words(photo)
            )
            folders -= {"result"} if mask.entry else set()  # Label Studio's name for any export
            own_words = set(words_of(str(affixes))).difference(words_of(photo.stem))
            rank = Rank(
                is_of_lesions=not denote_another_mask(folders | own_words),
                is_picture=not is_shapes(mask),
                is_marked=mask in marked,
                has_usual_name=without_mask_ending(str(affixes)) == "*",
            )
            seen[key] = MaskKind(rank, folders, affixes)
        kinds[pair] = seen[key]
    return kinds


def _of_highest_rank(
    kinds: dict[CandidatePair, MaskKind], photos: Sequence[Location]
) -> list[CandidatePair]:
    """Drop everywhere each kind of mask that is outranked for any folder of photographs."""
    highest: dict[str, Rank] = {}
    for pair, kind in kinds.items():
        folder = photos[pair.photo].folder
        highest[folder] = max(highest.get(folder, kind.rank), kind.rank)
    lower = {kind for pair, kind in kinds.items() if kind.rank < highest[photos[pair.photo].folder]}
    return [pair for pair, kind in kinds.items() if kind not in lower]


def _closest_pairs(candidates: list[CandidatePair], matcher: Matcher) -> list[CandidatePair]:
    def closeness(pair: CandidatePair) -> tuple[bool, Closeness]:
        return pair.is_plain, matcher.closeness(matcher.photos[pair.photo], pair.mask)

    return best(candidates, closeness)


def _differing(ties: list[list[Location]]) -> list[list[Location]]:
    """Keep the ties whose masks give different outlines. Where they are no copies, sample."""
    unlike = [masks for masks in ties if not _are_copies(masks)]
    alike = [masks for masks in sample_evenly(unlike, MOST_COMPARED) if _give_one_outline(masks)]
    if len(alike) == min(len(unlike), MOST_COMPARED):
        return []
    return [masks for masks in unlike if masks not in alike]


def _are_copies(masks: list[Location]) -> bool:
    return len({mask.entry for mask in masks}) == 1 and are_copies(masks)


def _give_one_outline(masks: list[Location]) -> bool:
    try:
        first = read_mask(masks[0])
        return all(np.array_equal(first, read_mask(mask)) for mask in masks[1:])
    except ImageError:
        return False
