"""Turn the paths that the user named into the list of images that a job works on."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import counted, listed, some
from sled_dask.dataset import notes
from sled_dask.dataset.earlier import EarlierRun, Guesses, with_known_ids
from sled_dask.dataset.gathering import Gathered, gather
from sled_dask.dataset.manifest import ListedImage, check_destination, write_manifest
from sled_dask.dataset.metadata import Metadata, joined_metadata
from sled_dask.dataset.pairing import Pairing, find_truths
from sled_dask.io.location import Location, are_copies
from sled_dask.io.names import fold, has_repeat_number, is_table_name, unique_ids
from sled_dask.labels.options import LabelOptions
from sled_dask.labels.reading import LabelReader
from sled_dask.labels.survey import survey

#: Uncompressed namesakes all have one size, and comparing each with each would take too long.
MOST_COPIES_COMPARED = 4


class Case(NamedTuple):
    """One image of a job."""

    image_id: str
    image: Location
    truth: Location | None


@dataclass(frozen=True)
class Discovery:
    """All that a job needs to know of its inputs."""

    cases: list[Case]
    metadata: Metadata
    notes: list[str]  #: what the user should be told before the work starts
    guesses: Guesses
    unjoined: list[Location]  #: the tables among the inputs that were passed over
    reader: LabelReader  #: of the truths


def discover(
    inputs: Sequence[Path],
    truth: Sequence[Path] = (),
    limit: int | None = None,
    metadata: Sequence[Path] = (),
    earlier: EarlierRun | None = None,
    options: LabelOptions | None = None,
) -> Discovery:
    """Find the images in `inputs`, and their masks in `truth` or else among the inputs.

    The images of an `earlier` run keep their ids, and its guesses hold.
    """
    earlier = earlier or EarlierRun()
    found = gather(inputs, truth)
    pairing = _pair(found, earlier.guesses)
    if truth and not any(pairing.truths):
        raise UsageError(notes.unmatched_truth(truth, found, pairing))
    leftovers = notes.leftover_notes(found, pairing)
    surveyed = survey(pairing.truths, options or LabelOptions())
    if truth and not any(surveyed.labels):
        raise UsageError(" ".join([f"{some(truth)} holds no outlines.", *surveyed.notes]))
    _give_truths(found, surveyed.labels)
    ids = _without_copies(found)
    ids = with_known_ids(ids, found.entries, earlier)
    nearby = [*found.listing.tables, *_tables_beside(inputs)]
    columns = joined_metadata(ids, found.entries, metadata, nearby, earlier.guesses.joins)
    found.listing.count_as_read(columns.joins)
    chosen = zip(ids[:limit], found.entries, strict=False)
    cases = [Case(image_id, entry.image, entry.truth) for image_id, entry in chosen]
    lines = [notes.headline([case.truth for case in cases], len(ids))]
    lines += notes.found_notes(found, pairing) + leftovers + [notes.MANIFEST_HINT] * bool(leftovers)
    lines += surveyed.notes + surveyed.truth_warnings() + notes.naming_notes(ids, found)
    lines += [line for join in columns.joins.values() for line in notes.join_notes(join)]
    truths = [entry.truth for entry in found.entries if entry.truth]
    joins = {table: join.heading for table, join in columns.joins.items()}
    guesses = earlier.guesses.renewed(truths, list(pairing.patterns), joins)
    guesses.class_files = sorted(surveyed.reader.class_files)
    reader = surveyed.reader._replace(encoding=guesses.encoding)
    lines += reader.encoding_notes()
    columns.ids = ids[:limit]
    unjoined = [table for table in found.listing.tables if str(table) not in columns.joins]
    notice = listed({"Tables that --metadata would join": unjoined})
    return Discovery(cases, columns, lines + notice, guesses, unjoined, reader)


def write_found(
    inputs: Sequence[Path], truth: Sequence[Path], path: Path, earlier: Guesses
) -> list[str]:
    """Write the pairs and the leftovers as a manifest, and return what to tell the user."""
    check_destination(path)
    found = gather(inputs, truth)
    pairing = _pair(found, earlier)
    _without_copies(found)
    used = set(pairing.truths)
    spare = [mask for mask in found.masks.all if mask not in used]
    write_manifest(path, found.entries, spare)
    paired = sum(entry.truth is not None for entry in found.entries)
    counts = f"Wrote {path}: {counted(len(found.entries), 'image')}, {paired:,} with truth."
    if spare:
        counts += f" Its last rows have {counted(len(spare), 'mask')} without an image."
    return [*notes.found_notes(found, pairing), *notes.leftover_notes(found, pairing), counts]


def _pair(found: Gathered, earlier: Guesses) -> Pairing:
    pairing = find_truths(found.entries, found.masks, earlier.patterns)
    _give_truths(found, pairing.truths)
    return pairing


def _give_truths(found: Gathered, truths: Sequence[Location | None]) -> None:
    for index, truth in enumerate(truths):
        if truth != found.entries[index].truth:
            found.entries[index] = found.entries[index]._replace(truth=truth)


def _without_copies(found: Gathered) -> list[str]:
    """Leave the copies out, and return the ids of the entries that stay."""
    entries = found.entries
    ids = unique_ids([entry.preferred_id for entry in entries])
    copies = merge_copies(entries, found.listed) if any(map(has_repeat_number, ids)) else set()
    if copies:
        reason = f"identical copies, such as {entries[min(copies)].image}"
        found.listing.passed_over[reason] = len(copies)
        found.entries = [entry for index, entry in enumerate(entries) if index not in copies]
    return [image_id for index, image_id in enumerate(ids) if index not in copies]


def _tables_beside(inputs: Sequence[Path]) -> list[Location]:
    tables = []
    for folder in dict.fromkeys(path.absolute().parent for path in inputs):
        try:
            files = os.scandir(folder)
        except OSError:
            continue
        tables += [Location(file.path) for file in files if is_table_name(file.name)]
    return sorted(tables)


def _size_of(file: Location) -> int:
    try:
        return file.size()
    except OSError:
        return 0


def merge_copies(entries: list[ListedImage], first: int) -> set[int]:
    """Find the entries from `first` on that repeat an earlier one's name, bytes and truth.

    An original without truth is given its copy's.
    """
    counts = Counter(fold(entry.image.stem) for entry in entries[first:])
    originals: dict[tuple[str, int], list[int]] = defaultdict(list)
    copies = set()
    for index, entry in enumerate(entries[first:], first):
        if counts[name := fold(entry.image.stem)] == 1:
            continue
        alike = originals[name, _size_of(entry.image)]
        for other in alike[-MOST_COPIES_COMPARED:]:
            truths = {truth for truth in (entries[other].truth, entry.truth) if truth}
            is_copy = are_copies([entries[other].image, entry.image])
            if is_copy and (len(truths) < 2 or are_copies(truths)):
                entries[other] = entries[other]._replace(truth=entries[other].truth or entry.truth)
                copies.add(index)
                break
        else:
            alike.append(index)
    return copies
