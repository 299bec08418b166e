"""Choosing among the masks that are offered to a photograph. A set has one kind of truth."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sled_dask._util.choosing import best, sample_evenly
from sled_dask._util.errors import ImageError
from sled_dask.inputs.files.words import name_another_mask, words_of
from sled_dask.inputs.pairing.by_name import Matcher, Offer, exactness
from sled_dask.inputs.pairing.by_pattern import Affixes
from sled_dask.inputs.truth.masks import read_mask
from sled_dask.inputs.truth.shapes import is_shapes
from sled_dask.io.location import Location, are_copies
from sled_dask.io.names import without_mask_ending

#: The masks of so many photographs are decoded, to see whether two kinds agree.
MOST_COMPARED = 10
_SPLITS = {"train", "val", "test"}


class Rank(NamedTuple):
    """Of two kinds of mask for one folder of photographs, the higher is the truth."""

    is_of_lesions: bool  #: and not of hair, say, or another tool's results
    is_picture: bool
    is_marked: bool
    has_usual_name: bool


class Kind(NamedTuple):
    rank: Rank
    folders: frozenset[str]  #: the words that only the mask's path has
    affixes: Affixes


class Choice(NamedTuple):
    taken: dict[int, Offer]
    ties: list[list[Location]]  #: masks that fit one photograph alike, and differ
    other_kinds: list[Location]
    mixed: list[Location]  #: examples, if one folder of photographs has truth of several kinds


def choose(
    offers: Sequence[Offer], matcher: Matcher, marked: Collection[Location], are_named: bool
) -> Choice:
    """`are_named` says that the user gave these masks as the truth, whatever they are called."""
    kinds = _kinds(offers, matcher, marked)
    by_photo = defaultdict(list)
    for offer in _of_highest_rank(kinds, matcher.photos):
        if are_named or kinds[offer].rank.is_of_lesions:
            by_photo[offer.photo].append(offer)
    closest = {photo: _closest(rivals, matcher) for photo, rivals in by_photo.items()}
    ties = _differing([[offer.mask for offer in tie] for tie in closest.values() if len(tie) > 1])
    tied = {mask for tie in ties for mask in tie}
    unbeaten = [rivals for rivals in closest.values() if rivals[0].mask not in tied]
    offered = Counter(kinds[offer] for rivals in by_photo.values() for offer in rivals)
    won = Counter(kinds[offer] for rivals in unbeaten for offer in rivals)
    # A kind that mostly meets a rival is one of two readings, and fills no gap of the other.
    taken = {
        offer.photo: offer
        for offer, *_ in unbeaten
        if 2 * won[kinds[offer]] > offered[kinds[offer]]
    }
    used = {offer.mask for offer in taken.values()} | tied
    other_kinds = sorted({offer.mask for offer in offers} - used)
    return Choice(taken, ties, other_kinds, _mixed(taken.values(), kinds, matcher.photos))


def _mixed(
    taken: Iterable[Offer], kinds: dict[Offer, Kind], photos: Sequence[Location]
) -> list[Location]:
    examples: dict[str, dict[frozenset[str], Location]] = defaultdict(dict)
    for offer in taken:
        examples[photos[offer.photo].folder].setdefault(kinds[offer].folders - _SPLITS, offer.mask)
    return next((list(masks.values()) for masks in examples.values() if len(masks) > 1), [])


def _kinds(
    offers: Sequence[Offer], matcher: Matcher, marked: Collection[Location]
) -> dict[Offer, Kind]:
    kinds = {}
    seen: dict[tuple[str, str, Affixes, bool, bool], Kind] = {}
    for offer in offers:
        photo = matcher.photos[offer.photo]
        mask = offer.mask
        affixes = Affixes.around(offer.name, mask.stem)
        key = (photo.folder, mask.folder, affixes, is_shapes(mask), mask in marked)
        if key not in seen:
            folders = frozenset(matcher.places.words(mask)).difference(matcher.places.words(photo))
            own_words = set(words_of(str(affixes))).difference(words_of(photo.stem))
            rank = Rank(
                is_of_lesions=not name_another_mask(folders | own_words),
                is_picture=not is_shapes(mask),
                is_marked=mask in marked,
                has_usual_name=without_mask_ending(str(affixes)) == "*",
            )
            seen[key] = Kind(rank, folders, affixes)
        kinds[offer] = seen[key]
    return kinds


def _of_highest_rank(kinds: dict[Offer, Kind], photos: Sequence[Location]) -> list[Offer]:
    """A kind that is outranked for any folder of photographs is no truth anywhere."""
    highest: dict[str, Rank] = {}
    for offer, kind in kinds.items():
        folder = photos[offer.photo].folder
        highest[folder] = max(highest.get(folder, kind.rank), kind.rank)
    lower = {
        kind for offer, kind in kinds.items() if kind.rank < highest[photos[offer.photo].folder]
    }
    return [offer for offer, kind in kinds.items() if kind not in lower]


def _closest(rivals: list[Offer], matcher: Matcher) -> list[Offer]:
    def closeness(offer: Offer) -> tuple[int, ...]:
        photo = matcher.photos[offer.photo]
        in_common = matcher.places.in_common(photo, offer.mask)
        return (
            offer.is_plain,
            *exactness(photo, offer.mask),
            in_common,
            *matcher.likeness(photo, offer.mask),
        )

    return best(rivals, closeness)


def _differing(ties: list[list[Location]]) -> list[list[Location]]:
    """Masks that give the same outline are no tie. Where they are no copies, a sample tells."""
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
