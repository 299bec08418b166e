"""Give each image its truth: by its place in a stack, its name, or the set's own pattern."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sled_dask._util.choosing import sample_evenly
from sled_dask.dataset.by_name import CandidatePair, Matcher, exactness
from sled_dask.dataset.by_pattern import Pattern, PatternFinder
from sled_dask.dataset.by_place import pair_by_place
from sled_dask.dataset.manifest import ListedImage
from sled_dask.dataset.mask_kinds import Choice, choose
from sled_dask.io.location import Location
from sled_dask.io.names import fold, without_mask_ending, without_random_characters, without_roles
from sled_dask.labels.label import Unread
from sled_dask.labels.reading import is_shapes

BY_RANDOM = "one name, but for a tool's random characters"
BY_FOLDER = "the one photograph with the one mask in each folder"
#: The folders of so many pairs are compared.
CHECKED_PAIRS = 20


class LabelFiles(NamedTuple):
    """The masks and shape files that may be truth."""

    marked: list[Location]  #: pictures that a name marks as masks
    others: list[Location]  #: masks by content alone, and shapes
    are_named: bool = False  #: whether the user gave them as the truth
    unread: Sequence[Unread] = ()

    @property
    def all(self) -> list[Location]:
        return self.marked + self.others

    def only(self, wanted: Callable[[Location], bool]) -> "LabelFiles":
        marked, others = (list(filter(wanted, masks)) for masks in (self.marked, self.others))
        return self._replace(marked=marked, others=others)


Example = tuple[Location, Location]  #: a photograph and a mask


@dataclass
class Pairing:
    """Each image's truth, with the evidence and the doubts that the user should hear of."""

    truths: list[Location | None]
    #: By each pattern that paired anything: for how many, and one of those.
    patterns: dict[str, tuple[int, Example]] = field(default_factory=dict)
    by_content: list[Location] = field(default_factory=list)  #: truths that nothing marks as such
    of_stacks: list[str] = field(default_factory=list)  #: notes on what was paired by place
    #: Pairs that nothing in the set speaks against, but that a person may know better.
    far_apart: Example | None = None
    mixed: list[Location] = field(default_factory=list)
    #: The rest were not paired.
    other_kinds: list[Location] = field(default_factory=list)
    elsewhere: dict[Location, Location] = field(default_factory=dict)
    tied_photos: dict[Location, list[Location]] = field(default_factory=dict)
    tied_masks: list[list[Location]] = field(default_factory=list)
    tied_patterns: list[tuple[Pattern, Pattern]] = field(default_factory=list)
    unlike_sizes: list[Example] = field(default_factory=list)
    further_parts: list[Location] = field(default_factory=list)  #: of truths in several files


def find_truths(
    entries: Sequence[ListedImage], masks: LabelFiles, known: Collection[str] = ()
) -> Pairing:
    """Pair images with masks. `known` are the patterns that an earlier run took."""
    pairing = Pairing([entry.truth for entry in entries])
    if not (masks.all and entries):
        return pairing
    photos = [entry.image for entry in entries]
    placed = pair_by_place(photos, masks.all)
    for index, mask in placed.truths.items():
        pairing.truths[index] = pairing.truths[index] or mask
    pairing.of_stacks = placed.notes
    masks = masks.only(lambda mask: mask not in placed.settled)
    if not masks.all:
        return pairing
    matcher = Matcher(photos, masks.all)
    plain = _plain_pairs(entries, masks.all, matcher)
    guessed = _guessed_pairs(matcher, masks.all, plain, known, pairing)
    pairs = [*plain, *(pair for group in guessed.values() for pair in group)]
    wanted = [pair for pair in pairs if not pairing.truths[pair.photo]]
    choice = choose(wanted, matcher, set(masks.marked), masks.are_named)
    for index, pair in choice.taken.items():
        pairing.truths[index] = pair.mask
    pairing.patterns = _patterns_used(guessed, choice, matcher.photos)
    pairing.further_parts = _drop_partial_truths(pairing.truths, masks.all)
    _add_doubts(pairing, matcher, choice)
    if not masks.are_named:
        pairing.by_content = sorted(set(masks.others).intersection(pairing.truths))
    return pairing


def _plain_pairs(
    entries: Sequence[ListedImage], masks: list[Location], matcher: Matcher
) -> list[CandidatePair]:
    """Pair masks by the photograph's file name, or else by the id that a manifest gives it."""

    def pairs_with(names: list[str | None], masks: list[Location]) -> list[CandidatePair]:
        named = ((mask, (mask.stem, without_mask_ending(mask.stem))) for mask in masks)
        return matcher.pairs(names, named) if any(names) else []

    pairs = pairs_with([entry.image.stem for entry in entries], masks)
    served = {pair.photo for pair in pairs}
    ids = [None if i in served else entry.name or None for i, entry in enumerate(entries)]
    taken = {pair.mask for pair in pairs if any(exactness(matcher.photos[pair.photo], pair.mask))}
    return pairs + pairs_with(ids, [mask for mask in masks if mask not in taken])


def _guessed_pairs(
    matcher: Matcher,
    masks: list[Location],
    plain: list[CandidatePair],
    known: Collection[str],
    pairing: Pairing,
) -> dict[str, list[CandidatePair]]:
    """Pair the masks that have no photograph's name, and group the pairs by pattern."""
    settled = {pair.mask for pair in plain}.union(matcher.tied)
    spare = [mask for mask in masks if mask not in settled]
    if not spare:
        return {}
    renamed = _despite_random_characters(matcher, spare)
    settled |= {pair.mask for pair in renamed}.union(matcher.tied)
    finder = PatternFinder(matcher, masks, known)
    patterns = finder.find([mask for mask in spare if mask not in settled])
    pairing.tied_patterns = finder.tied
    pairing.unlike_sizes = finder.unlike_sizes
    settled |= {pair.mask for pairs in patterns.values() for pair in pairs}
    by_folder = _by_folder(matcher.photos, masks, settled)
    others = {BY_RANDOM: renamed, BY_FOLDER: by_folder}
    return {str(pattern): pairs for pattern, pairs in patterns.items()} | others


def _despite_random_characters(matcher: Matcher, spare: list[Location]) -> list[CandidatePair]:
    """Pair the names to which a labelling tool has added something, on one side only.

    Where both sides have such characters and they differ, the files are different uploads.
    """
    photos = [photo.stem for photo in matcher.photos]
    masks = [without_mask_ending(mask.stem) for mask in spare]
    pairs = []
    if originals := _original_names(masks):
        pairs += matcher.pairs(map(_slug, photos), zip(spare, originals, strict=True))
    if originals := _original_names(photos):
        shortest = (min(names, key=len, default=None) for names in originals)
        named = ((mask, [_slug(name)]) for mask, name in zip(spare, masks, strict=True))
        pairs += matcher.pairs(shortest, named)
    # Under its own name, a mask is of the same kind as those that needed no guess.
    own = dict(zip(spare, masks, strict=True))
    return [pair._replace(name=own[pair.mask], is_plain=False) for pair in pairs]


def _original_names(stems: list[str]) -> list[list[str]]:
    """List each name's possible originals; nothing if the additions are dates or counters."""
    cuts = [without_random_characters(stem) for stem in stems]
    added = [characters for each in cuts for _, characters in each]
    if 2 * sum(map(str.isdigit, added)) > len(added) or not added:
        return []
    return [[_slug(rest) for rest, _ in each] for each in cuts]


def _slug(name: str) -> str:
    """Keep a name's letters and digits, since uploading replaces spaces and brackets."""
    return "_".join(re.findall(r"[^\W_]+", name))


def _by_folder(
    photos: Sequence[Location], masks: list[Location], settled: set[Location]
) -> list[CandidatePair]:
    """Pair the one photograph and one mask in each folder, if the masks have a fixed name."""
    photos_in = Counter(photo.folder for photo in photos)
    masks_in = Counter(mask.folder for mask in masks)
    alone = {m.folder: m for m in masks if masks_in[m.folder] == photos_in[m.folder] == 1}
    pairs = [
        CandidatePair(index, mask, "", is_plain=False)
        for index, photo in enumerate(photos)
        if (mask := alone.get(photo.folder)) and mask not in settled
    ]
    names = {fold(pair.mask.stem) for pair in pairs}
    # `IMG_1_mask` is a photograph's name, however many folders have it.
    is_fixed = len(names) == 1 and not re.search(r"\d", min(names))
    return pairs if is_fixed and (len(pairs) > 1 or not without_roles(min(names))) else []


def _patterns_used(
    guessed: dict[str, list[CandidatePair]], choice: Choice, photos: Sequence[Location]
) -> dict[str, tuple[int, Example]]:
    used = {}
    for pattern, pairs in guessed.items():
        if taken := [pair for pair in pairs if choice.taken.get(pair.photo) == pair]:
            used[pattern] = len(taken), (photos[taken[0].photo], taken[0].mask)
    return used


def _drop_partial_truths(truths: list[Location | None], masks: list[Location]) -> list[Location]:
    """Drop a truth such as `a_mask` that has a spare `a_mask_1` beside it. Returns the spares."""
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
    for index in partial:
        truths[index] = None
    return list(partial.values())


def _add_doubts(pairing: Pairing, matcher: Matcher, choice: Choice) -> None:
    used = set(pairing.truths)
    pairing.elsewhere = {mask: one for mask, one in matcher.elsewhere.items() if mask not in used}
    pairing.tied_photos = {mask: tied for mask, tied in matcher.tied.items() if mask not in used}
    pairing.tied_masks = choice.ties
    pairing.other_kinds = choice.other_kinds
    pairing.mixed = choice.mixed
    sample = sample_evenly(list(choice.taken.values()), CHECKED_PAIRS)
    examples = ((matcher.photos[pair.photo], pair.mask) for pair in sample)
    pairing.far_apart = next((one for one in examples if matcher.folders.differ(*one)), None)
