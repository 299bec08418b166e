"""From what the user named to the list of images that a job works on."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import counted, some, tally
from sled_dask.inputs.gathering import Gathered, gather
from sled_dask.inputs.pairing.extras import Extras
from sled_dask.inputs.pairing.known_ids import with_known_ids
from sled_dask.inputs.pairing.leftovers import MANIFEST_HINT, leftover_notes, merge_copies
from sled_dask.inputs.pairing.rules import Pairing, find_truths
from sled_dask.inputs.tables.manifest import Entry
from sled_dask.inputs.tables.metadata import is_official
from sled_dask.inputs.tables.writing import check_destination, write_manifest
from sled_dask.inputs.truth.guesses import Guesses
from sled_dask.io.location import Location
from sled_dask.io.names import is_table_name, safe_id, unique_ids


class Case(NamedTuple):
    """One image of a job."""

    image_id: str
    image: Location
    truth: Location | None


@dataclass(frozen=True)
class Discovery:
    cases: list[Case]
    extras: dict[str, list[str | None]]  #: columns of a manifest or of metadata, in that order
    notes: list[str]  #: what the user should be told before the work starts
    guesses: Guesses


def discover(
    inputs: Sequence[Path],
    truth: Sequence[Path] = (),
    limit: int | None = None,
    metadata: Sequence[Path] = (),
    out: Path | None = None,
    earlier: Guesses | None = None,
) -> Discovery:
    """Find the images in `inputs`, and their masks in `truth` or else among the inputs.

    Those that the output folder `out` knows keep their ids, and the `earlier` guesses hold.
    """
    earlier = earlier or Guesses()
    found = gather(inputs, truth)
    pairing = _pair(found, earlier.patterns)
    if truth and not any(pairing.truths):
        raise UsageError(_matches_nothing(truth, found))
    ids = _without_copies(found)
    entries = found.entries
    if out:
        ids = with_known_ids(ids, entries, out)
    notes = [*found.notes, *leftover_notes(entries, found.masks.all, pairing)]
    notes += _renaming_notes(ids, entries)
    extras = _extras(ids, found, metadata, _tables_beside(inputs), earlier.joins)
    found.listing.count_as_read(extras.joins)
    if passed := tally(found.listing.passed_over):
        notes.append(f"Passed over: {passed}.")
    cases = [
        Case(image_id, entry.image, entry.truth)
        for image_id, entry in zip(ids[:limit], entries, strict=False)
    ]
    truths = [entry.truth for entry in entries if entry.truth]
    return Discovery(
        cases,
        {heading: cells[:limit] for heading, cells in extras.columns.items()},
        [_headline(cases, len(entries)), *notes, *extras.notes],
        earlier.renewed(truths, pairing.patterns, extras.joins),
    )


def write_found(
    inputs: Sequence[Path], truth: Sequence[Path], path: Path, earlier: Guesses
) -> list[str]:
    """Write the pairs and the leftovers as a manifest, and return what to tell the user."""
    check_destination(path)
    found = gather(inputs, truth)
    pairing = _pair(found, earlier.patterns)
    _without_copies(found)
    notes = leftover_notes(found.entries, found.masks.all, pairing)
    used = set(pairing.truths)
    spare = [mask for mask in found.masks.all if mask not in used]
    write_manifest(path, found.entries, spare)
    paired = sum(entry.truth is not None for entry in found.entries)
    counts = f"Wrote {path}: {counted(len(found.entries), 'image')}, {paired:,} with truth."
    if spare:
        counts += f" Its last rows have {counted(len(spare), 'mask')} without an image."
    return [*found.notes, *(note for note in notes if note != MANIFEST_HINT), counts]


def _pair(found: Gathered, known: Sequence[str]) -> Pairing:
    pairing = find_truths(found.entries, found.masks, known)
    for index, mask in enumerate(pairing.truths):
        found.entries[index] = found.entries[index]._replace(truth=mask)
    found.notes += pairing.notes
    return pairing


def _matches_nothing(truth: Sequence[Path], found: Gathered) -> str:
    if not (masks := found.masks.all):
        return " ".join(
            [f"the truth matches no image: {some(truth)} holds no masks.", *found.notes]
        )
    cause = (
        f"the truth matches no image, or each several times: {some(truth)} holds masks such as "
        f"{masks[0].name!r}, and the images have names such as {found.entries[0].image.name!r}."
    )
    return " ".join([cause, *found.notes, MANIFEST_HINT])


def _without_copies(found: Gathered) -> list[str]:
    """Leave the copies out, and return the ids of the entries that stay."""
    entries = found.entries
    ids = unique_ids([entry.wished_id for entry in entries])
    copies = merge_copies(entries, found.listed)
    if copies:
        reason = f"identical copies, such as {entries[min(copies)].image}"
        found.listing.passed_over[reason] = len(copies)
        found.entries = [entry for index, entry in enumerate(entries) if index not in copies]
    return [image_id for index, image_id in enumerate(ids) if index not in copies]


def _renaming_notes(ids: list[str], entries: list[Entry]) -> list[str]:
    wishes = (safe_id(entry.wished_id) for entry in entries)
    count = sum(image_id != wish for image_id, wish in zip(ids, wishes, strict=True))
    note = f"Images whose id another has too: {count}. Their ids end in __2, __3, ..."
    return [note] if count else []


def _tables_beside(inputs: Sequence[Path]) -> list[Location]:
    tables = []
    for folder in dict.fromkeys(path.absolute().parent for path in inputs):
        try:
            files = os.scandir(folder)
        except OSError:
            continue
        tables += [Location(file.path) for file in files if is_table_name(file.name)]
    return sorted(tables)


def _extras(
    ids: list[str],
    found: Gathered,
    asked: Sequence[Path],
    beside: list[Location],
    known: dict[str, str],
) -> Extras:
    extras = Extras(ids, [entry.image for entry in found.entries])
    for index, entry in enumerate(found.entries):
        extras.put(index, entry.headings, entry.cells)
    official = [table for table in (*found.listing.tables, *beside) if is_official(table)]
    extras.join([Location(str(path.absolute())) for path in asked], official, known)
    return extras


def _headline(chosen: list[Case], total: int) -> str:
    with_truth = sum(case.truth is not None for case in chosen)
    taken = f"; taking the first {len(chosen):,}" if len(chosen) < total else ""
    return f"Found {counted(total, 'image')}{taken}, {with_truth:,} with truth."
