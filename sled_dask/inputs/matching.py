"""Giving each image its truth, by one rule after another, and saying what is left over."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from sled_dask.inputs.location import Location, are_copies, some
from sled_dask.inputs.manifest import Entry
from sled_dask.inputs.naming import fold
from sled_dask.inputs.pairing import pair, usual_names
from sled_dask.inputs.patterns import pair_by_pattern

MANIFEST_HINT = "A manifest, a CSV file with the columns image and truth, pairs any names."
#: A set may be put together from a few others, each with its own pattern.
MOST_PATTERNS = 3
#: Uncompressed namesakes all have one size, and comparing each with each would take too long.
MOST_COMPARED = 4


def find_truths(
    entries: Sequence[Entry], marked: list[Location], flat: list[Location], notes: list[str]
) -> list[Location | None]:
    """By the usual names, with the masks that a name marks first; then by the set's own pattern."""
    photos, truths = [entry.image for entry in entries], [entry.truth for entry in entries]
    for masks in filter(None, (marked, flat)):
        for names in ((photo.stem for photo in photos), (entry.name for entry in entries)):
            for index, mask in pair(names, photos, masks).items():
                truths[index] = truths[index] or mask
    for _ in range(MOST_PATTERNS):
        if not _by_pattern(photos, truths, marked + flat, notes):
            break
    _drop_parts(truths, marked + flat, notes)
    if used := set(flat).intersection(truths):
        notes.append(f"Taken for truth since they are masks by content: {some(sorted(used), 1)}.")
    return truths


def _by_pattern(
    photos: list[Location], truths: list[Location | None], masks: list[Location], notes: list[str]
) -> bool:
    lacking = [index for index, truth in enumerate(truths) if truth is None]
    if not (lacking and masks):
        return False
    stems = {fold(photo.stem) for photo in photos}
    taken = set(truths)
    spare = [m for m in masks if m not in taken and stems.isdisjoint(map(fold, usual_names(m)))]
    pairs, note = pair_by_pattern(
        [photos[i] for i in lacking], spare, 2 * len(lacking) > len(photos)
    )
    notes += [note] if note else []
    for place, mask in pairs.items():
        truths[lacking[place]] = mask
    return bool(pairs)


def _drop_parts(truths: list[Location | None], masks: list[Location], notes: list[str]) -> None:
    """With a spare `a_mask_1` beside it, `a_mask` is only a part of the truth."""
    taken = set(truths)
    numbered = (
        re.fullmatch(r"(.+)[_-]\d(\.\w+)", str(mask)) for mask in masks if mask not in taken
    )
    firsts = {match[1] + match[2]: match[0] for match in numbered if match}
    partial = [index for index, truth in enumerate(truths) if firsts and str(truth) in firsts]
    if partial:
        more = some([firsts[str(truths[index])] for index in partial])
        notes.append(
            f"Not scored, since the truth goes on in another file: {more}. Join the parts."
        )
    for index in partial:
        truths[index] = None


def leftover_notes(
    entries: Sequence[Entry], masks: Sequence[Location], used: set[Location | None]
) -> list[str]:
    """Name the files that found no partner, and the masks that found several."""
    notes = []
    if spare := [mask for mask in masks if mask not in used]:
        notes.append(f"Masks that match no one image ({len(spare):,}): {some(spare)}.")
    if masks and (bare := [entry.image for entry in entries if entry.truth is None]):
        notes.append(f"Images without truth ({len(bare):,}): {some(bare)}.")
    uses = Counter(entry.truth for entry in entries if entry.truth and not entry.name)
    if masks and (shared := [mask for mask, count in uses.items() if count > 1]):
        notes.append(f"Masks that are the truth of several different images: {some(shared)}.")
    return [*notes, MANIFEST_HINT] if notes else []


def copies_among(entries: list[Entry], first: int) -> set[int]:
    """The entries from `first` on that repeat an earlier one's name, bytes and truth."""
    counts = Counter(fold(entry.image.stem) for entry in entries[first:])
    originals: dict[tuple[str, str], list[int]] = defaultdict(list)
    copies = set()
    for index, entry in enumerate(entries[first:], first):
        if counts[name := fold(entry.image.stem)] == 1:
            continue
        alike = originals[name, entry.image.stamp().partition(":")[0]]  # of one size
        for other in alike[-MOST_COMPARED:]:
            truths = {truth for truth in (entries[other].truth, entry.truth) if truth}
            if are_copies([entries[other].image, entry.image]) and (
                len(truths) < 2 or are_copies(truths)
            ):
                entries[other] = entries[other]._replace(truth=entries[other].truth or entry.truth)
                copies.add(index)
                break
        else:
            alike.append(index)
    return copies
