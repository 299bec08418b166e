"""What pairing leaves over: files without a partner, and copies."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from sled_dask._util.messages import some
from sled_dask.inputs.pairing.rules import Pairing
from sled_dask.inputs.tables.manifest import Entry
from sled_dask.io.location import Location, are_copies
from sled_dask.io.names import fold

MANIFEST_HINT = "To pair them yourself: add --write-manifest pairs.csv, edit that, and run it."
#: Uncompressed namesakes all have one size, and comparing each with each would take too long.
MOST_COMPARED = 4


def leftover_notes(
    entries: Sequence[Entry], masks: Sequence[Location], pairing: Pairing
) -> list[str]:
    """Name the files that found no partner, and the masks that found several."""
    notes = []
    used = {*pairing.truths, *pairing.other_kinds}
    if spare := [mask for mask in masks if mask not in used]:
        notes.append(f"Masks that match no one image ({len(spare):,}): {some(spare)}.")
    if masks and (bare := [entry.image for entry in entries if entry.truth is None]):
        notes.append(f"Images without truth ({len(bare):,}): {some(bare)}.")
    uses = Counter(entry.truth for entry in entries if entry.truth and not entry.name)
    if masks and (shared := [mask for mask, count in uses.items() if count > 1]):
        notes.append(f"Masks that are the truth of several different images: {some(shared)}.")
    return [*notes, MANIFEST_HINT] if notes else []


def merge_copies(entries: list[Entry], first: int) -> set[int]:
    """The entries from `first` on that repeat an earlier one's name, bytes and truth.

    An original without truth is given its copy's.
    """
    counts = Counter(fold(entry.image.stem) for entry in entries[first:])
    originals: dict[tuple[str, str], list[int]] = defaultdict(list)
    copies = set()
    for index, entry in enumerate(entries[first:], first):
        if counts[name := fold(entry.image.stem)] == 1:
            continue
        alike = originals[name, entry.image.stamp().partition(":")[0]]  # of one size
        for other in alike[-MOST_COMPARED:]:
            truths = {truth for truth in (entries[other].truth, entry.truth) if truth}
            is_copy = are_copies([entries[other].image, entry.image])
            if is_copy and (len(truths) < 2 or are_copies(truths)):
                entries[other] = entries[other]._replace(truth=entries[other].truth or entry.truth)
                copies.add(index)
                break
        else:
            alike.append(index)
    return copies
