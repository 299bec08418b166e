"""Giving each image its truth: by its name, or else by the set's own pattern."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.messages import some
from sled_dask.inputs.files.words import without_roles
from sled_dask.inputs.pairing.by_name import Matcher, Offer, exactness
from sled_dask.inputs.pairing.by_pattern import PatternFinder
from sled_dask.inputs.pairing.kinds import Choice, choose
from sled_dask.inputs.tables.manifest import Entry
from sled_dask.inputs.truth.shapes import is_shapes
from sled_dask.io.location import Location
from sled_dask.io.names import fold, without_mask_ending

BY_FOLDER = "the one photograph with the one mask in each folder"
#: The folders of so many pairs are compared.
CHECKED = 20


class Masks(NamedTuple):
    """What may be truth."""

    marked: list[Location]  #: pictures that a name marks as masks
    others: list[Location]  #: masks by content alone, and shapes
    are_named: bool = False  #: whether the user gave them as the truth

    @property
    def all(self) -> list[Location]:
        return self.marked + self.others

    def only(self, wanted: Callable[[Location], bool]) -> "Masks":
        marked, others = (list(filter(wanted, masks)) for masks in (self.marked, self.others))
        return Masks(marked, others, self.are_named)


class Pairing(NamedTuple):
    truths: list[Location | None]  #: for each entry
    other_kinds: list[Location]  #: masks of the images that are not their truth
    patterns: list[str]
    notes: list[str]


def find_truths(entries: Sequence[Entry], masks: Masks, known: Collection[str] = ()) -> Pairing:
    """`known` are the patterns that an earlier run took. A wrong truth is worse than none."""
    truths = [entry.truth for entry in entries]
    if not (masks.all and entries):
        return Pairing(truths, [], [], [])
    notes: list[str] = []
    matcher = Matcher([entry.image for entry in entries], masks.all)
    plain = _plain_offers(entries, masks.all, matcher)
    guessed = _guessed_offers(matcher, masks.all, plain, known, notes)
    offers = [*plain, *(offer for group in guessed.values() for offer in group)]
    wanted = [offer for offer in offers if not truths[offer.photo]]
    choice = choose(wanted, matcher, set(masks.marked), masks.are_named)
    for index, offer in choice.taken.items():
        truths[index] = offer.mask
    patterns = _say_patterns(guessed, choice, matcher.photos, notes)
    _drop_parts(truths, masks.all, notes)
    notes += _doubts(matcher, choice, set(truths))
    notes += _cautions(matcher, choice)
    if not masks.are_named and (unmarked := set(masks.others).intersection(truths)):
        notes.append(f"Taken for truth by their content: {some(sorted(unmarked), 1)}.")
    return Pairing(truths, choice.other_kinds, patterns, notes)


def _plain_offers(entries: Sequence[Entry], masks: list[Location], matcher: Matcher) -> list[Offer]:
    """By the file's name, or else by the id that a manifest gives it."""

    def offers_to(names: list[str | None], masks: list[Location]) -> list[Offer]:
        named = ((mask, (mask.stem, without_mask_ending(mask.stem))) for mask in masks)
        return matcher.offers(names, named) if any(names) else []

    offers = offers_to([entry.image.stem for entry in entries], masks)
    served = {offer.photo for offer in offers}
    ids = [None if i in served else entry.name or None for i, entry in enumerate(entries)]
    taken = {
        offer.mask for offer in offers if any(exactness(matcher.photos[offer.photo], offer.mask))
    }
    return offers + offers_to(ids, [mask for mask in masks if mask not in taken])


def _guessed_offers(
    matcher: Matcher,
    masks: list[Location],
    plain: list[Offer],
    known: Collection[str],
    notes: list[str],
) -> dict[str, list[Offer]]:
    """For the masks that have no photograph's name, under each pattern."""
    settled = {offer.mask for offer in plain}.union(matcher.tied)
    spare = [mask for mask in masks if mask not in settled]
    if not spare:
        return {}
    patterns = PatternFinder(matcher, masks, known, notes).find(spare)
    settled |= {offer.mask for offers in patterns.values() for offer in offers}
    by_folder = _by_folder(matcher.photos, masks, settled)
    return {str(pattern): offers for pattern, offers in patterns.items()} | {BY_FOLDER: by_folder}


def _by_folder(
    photos: Sequence[Location], masks: list[Location], settled: set[Location]
) -> list[Offer]:
    """A folder for each case, in which the mask has a fixed name."""
    photos_in = Counter(photo.folder for photo in photos)
    masks_in = Counter(mask.folder for mask in masks)
    alone = {m.folder: m for m in masks if masks_in[m.folder] == photos_in[m.folder] == 1}
    offers = [
        Offer(index, mask, "", is_plain=False)
        for index, photo in enumerate(photos)
        if (mask := alone.get(photo.folder)) and mask not in settled
    ]
    names = {fold(offer.mask.stem) for offer in offers}
    # `IMG_1_mask` is a photograph's name, however many folders have it.
    is_fixed = len(names) == 1 and not re.search(r"\d", min(names))
    return offers if is_fixed and (len(offers) > 1 or not without_roles(min(names))) else []


def _say_patterns(
    guessed: dict[str, list[Offer]], choice: Choice, photos: Sequence[Location], notes: list[str]
) -> list[str]:
    """Those that paired anything."""
    patterns = []
    for pattern, offers in guessed.items():
        if taken := [offer for offer in offers if choice.taken.get(offer.photo) == offer]:
            example = f"{photos[taken[0].photo].name} and {taken[0].mask.name}"
            notes.append(f"Paired by pattern ({len(taken):,}): {pattern}, as in {example}.")
            patterns.append(pattern)
    return patterns


def _drop_parts(truths: list[Location | None], masks: list[Location], notes: list[str]) -> None:
    """With a spare `a_mask_1` beside it, `a_mask` is only a part of the truth."""
    taken = set(truths)
    rests = {}
    for mask in masks:
        numbered = mask not in taken and re.fullmatch(r"(.+)[_-]\d", mask.stem)
        if numbered and without_mask_ending(numbered[1]) != numbered[1] and not is_shapes(mask):
            rests[mask.folder, numbered[1]] = mask
    partial = {
        index: rests[truth.folder, truth.stem]
        for index, truth in enumerate(truths if rests else ())
        if truth and (truth.folder, truth.stem) in rests
    }
    if partial:
        more = some(partial.values())
        notes.append(
            f"Not scored, since the truth goes on in another file: {more}. Join the parts."
        )
    for index in partial:
        truths[index] = None


def _cautions(matcher: Matcher, choice: Choice) -> list[str]:
    """Of pairs that nothing in the set speaks against, but that a person may know better."""
    notes = []
    offers = sample_evenly(list(choice.taken.values()), CHECKED)
    pairs = ((matcher.photos[offer.photo], offer.mask) for offer in offers)
    if pair := next((pair for pair in pairs if matcher.places.differ(*pair)), None):
        notes.append(f"Paired by name, though their folders differ: {pair[0]} and {pair[1]}.")
    if choice.mixed:
        notes.append(f"One folder's truth is from several folders, as in {some(choice.mixed, 2)}.")
    return notes


def _doubts(matcher: Matcher, choice: Choice, used: set[Location | None]) -> list[str]:
    """Why masks that have a photograph's name are not its truth, with an example of each."""
    reasons = {
        "their folder is of another split, patient or kind of mask": [
            f"{mask} and {photo}" for mask, photo in matcher.elsewhere.items() if mask not in used
        ],
        "a mask fits several photographs": [
            f"{mask} with {some(photos, 2)}"
            for mask, photos in matcher.tied.items()
            if mask not in used
        ],
        "several masks fit and differ": [some(masks, 2) for masks in choice.ties],
        "they are another kind of mask, or the same over again": list(map(str, choice.other_kinds)),
    }
    return [
        f"Not paired, since {reason} ({len(examples):,}), such as {examples[0]}."
        for reason, examples in reasons.items()
        if examples
    ]
