"""A run's one split: what was dealt before, what an export asks for, and the stored file."""

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from sled_dask._util.batches import batched, write_parquet
from sled_dask._util.errors import UsageError
from sled_dask._util.files import atomic_file, write_atomically
from sled_dask._util.messages import from_text, listed, some
from sled_dask.dataset.columns import BATCH
from sled_dask.dataset.tables import read_table
from sled_dask.export.columns import Columns
from sled_dask.export.dealing import (
    PARTS,
    RANK,
    TEST,
    TRAIN,
    USUAL_SHARES,
    VAL,
    ById,
    Shares,
    dealt,
    parted_off,
    shares_in,
)
from sled_dask.export.groups import (
    Groups,
    Identities,
    groups_of,
    links_in,
    traces_of,
)
from sled_dask.export.held_out import held_out, part_in
from sled_dask.io.layout import IDENTITIES, SPLIT
from sled_dask.io.location import Location
from sled_dask.io.names import is_manifest_name
from sled_dask.io.sheets import heading_key
from sled_dask.store.images import RunImage
from sled_dask.store.rows import COLUMNS
from sled_dask.store.run import StoredRun

_AGAIN = "--new-split deals it anew, which moves held-out images into train"


class Entry(NamedTuple):
    """A row of `review/split.parquet`, or of a table that the user gives."""

    image_id: str
    photo_digest: str
    part: str
    trace: str = ""  #: as `traces_of` makes it


class Terms(msgspec.Struct):
    """How a run is split. The file has this among its schema's notes."""

    shares: dict[str, float]
    column: str | None = None  #: that the user named as the set's own split
    groups: list[str] = []  #: the latest `--group`
    is_given: bool = False  #: as a table
    are_rough: bool = False  #: the shares, if they are only what that table shows


class Stored(NamedTuple):
    """A split that was dealt before, as it bears on the run."""

    terms: Terms
    parts: dict[str, str]  #: of the run's images
    former: list[Entry]  #: of the images that have left it, or were renamed or saved anew


class Request(NamedTuple):
    """What the flags of an export ask of the split."""

    split: str | None
    group: str | None
    is_new: bool
    needs_val: bool


class Split(NamedTuple):
    stored: Stored  #: with a part for each image
    parts: dict[str, str]  #: those of the images that may be exported
    groups: Groups
    lines: list[str]
    warnings: list[str]


def read_split(run: StoredRun) -> Stored | None:
    path = run.out / SPLIT
    if not os.path.lexists(path):
        return None
    try:
        with pq.ParquetFile(path, pre_buffer=False, page_checksum_verification=True) as file:
            terms = msgspec.json.decode(file.schema_arrow.metadata[b"terms"], type=Terms)
            batches = (one.to_pydict() for one in file.iter_batches(BATCH, use_threads=False))
            entries = (entry for one in batches for entry in map(Entry, *one.values()))
            return _matched(run, terms, entries)
    except (OSError, LookupError, TypeError, ValueError, pa.ArrowException) as error:
        cure = "Restore it from a backup; or remove it, and give an export's split.csv as --split"
        raise UsageError(f"{path} cannot be read: {error}. {cure}") from error


def write_split(run: StoredRun, split: Split, is_new: bool) -> None:
    """Store a split. One that it replaces is kept beside it."""
    path = run.out / SPLIT
    if is_new and path.exists():
        places = (path.with_stem(f"split-before-{number}") for number in itertools.count(1))
        write_atomically(next(one for one in places if not one.exists()), path.read_bytes())
    terms, parts, former = split.stored
    present = (
        Entry(name, run.images[name].photo_digest(), parts[name], trace)
        for name, trace in traces_of(run, split.groups)
    )
    kinds = dict.fromkeys(Entry._fields, "string")
    schema = pa.schema(kinds, {"terms": msgspec.json.encode(terms)})
    batches = batched(itertools.chain(former, present), BATCH)
    tables = (pa.table(list(zip(*batch, strict=True)), schema=schema) for batch in batches)
    with atomic_file(path, durable=True) as file:
        write_parquet(file, schema, tables, compression="zstd")


def _matched(run: StoredRun, terms: Terms, entries: Iterable[Entry]) -> Stored:
    """Find each image's part by its photograph; or by its id, if that was only saved anew."""
    by_digest = dict.fromkeys(filter(None, map(RunImage.photo_digest, run.images.values())), "")
    by_both, by_id, former = {}, {}, []
    for entry in entries:
        name, digest, part = entry.image_id, entry.photo_digest, PARTS[RANK(entry.part)]
        if digest in by_digest:
            by_digest[digest] = max(by_digest[digest] or part, part, key=RANK)
        else:
            by_id[name] = part
        if (image := run.images.get(name)) and image.photo_digest() == digest:
            by_both[image.image_id] = part
        else:  # A photograph that is still there has its trace under its present name.
            former.append(entry._replace(trace="") if digest in by_digest else entry)
    parts = (
        (name, by_both.get(name) or by_digest.get(image.photo_digest()) or by_id.get(name))
        for name, image in run.images.items()
    )
    return Stored(terms, {name: part for name, part in parts if part}, former)


def stored_identities(run: StoredRun) -> Identities:
    """Read the fingerprints that a split has taken of an earlier release's images."""
    with suppress(OSError, msgspec.DecodeError):
        known = msgspec.json.decode((run.out / IDENTITIES).read_bytes())
        lacking = (run.images[name] for name in without_fingerprint(run))
        return {one.image_id: known[key] for one in lacking if (key := one.photo_digest()) in known}
    return {}


def without_fingerprint(run: StoredRun) -> list[str]:
    rows = run.table.rows(("image_id", "fingerprint", "confidence"))
    return [
        row["image_id"] for row in rows if row["confidence"] is not None and not row["fingerprint"]
    ]


def parts_of(run: StoredRun) -> dict[str, str] | None:
    """Read each image's part, unless it is new or would leak. None if the run has no split."""
    if (stored := read_split(run)) is None:
        return None
    terms, parts, _ = stored
    columns = Columns(run)
    groups = groups_of(columns, _still_there(terms.groups, columns), stored_identities(run))
    own, _ = held_out(columns, terms.column, is_strict=False)
    for image in parted_off(parts, groups.of, own):
        del parts[image]
    return parts


def split_run(columns: Columns, request: Request, classes: ById, identities: Identities) -> Split:
    """Complete the run's split, over all its images. Nothing is written."""
    run = columns.run
    stored = _settled(run, None if request.is_new else read_split(run), request)
    terms, kept, _ = stored
    terms.groups = [request.group] if request.group else _still_there(terms.groups, columns)
    groups = groups_of(columns, terms.groups, identities)
    own, sources = held_out(columns, terms.column, is_strict=not terms.is_given)
    inherited = _of_former_kin(stored, traces_of(run, groups))
    parts, left_out = dealt(groups.of, classes, terms.shares, kept, own, inherited)
    lines = [_grouping(groups), _dealing(terms, sources, len(kept), len(parts) - len(kept))]
    title = "Left out, since their patient, lesion or copy is in a more held-out part"
    safe = dict(parts) if left_out else parts
    warnings = listed({title: [f"{image} ({safe.pop(image)})" for image in left_out]})
    return Split(stored._replace(parts=parts), safe, groups, lines, warnings)


def _of_former_kin(stored: Stored, traces: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Find the part of each new image whose kin have left the run."""
    gone = sorted((one for one in stored.former if one.trace), key=lambda one: RANK(one.part))
    new = [(name, trace) for name, trace in traces if name not in stored.parts] if gone else []
    if not new:
        return {}
    links = links_in([*((one.image_id, one.trace) for one in gone), *new])
    by_link = {link: one.part for one, own in zip(gone, links, strict=False) for link in own}
    return {
        name: max(parts, key=RANK)
        for (name, _), own in zip(new, links[len(gone) :], strict=True)
        if (parts := [by_link[link] for link in own if link in by_link])
    }


def _settled(run: StoredRun, stored: Stored | None, request: Request) -> Stored:
    """Lay what `--split` gives over the stored split. Raises `UsageError` if they differ."""
    text = request.split or ""
    if is_manifest_name(text) or text.endswith(".parquet"):
        asked = _in_table(run, Path(text).expanduser())
    elif shares := text and shares_in(text):
        asked = Stored(Terms(dict(shares)), {}, [])
    else:
        usual = USUAL_SHARES if request.needs_val or not text else {TRAIN: 1}
        asked = Stored(Terms(dict(usual), text or None), {}, [])
    if stored and text:
        _take_in(stored, asked, text)
    stored = stored or asked
    if request.needs_val and VAL not in stored.terms.shares and not stored.terms.column:
        shown = _percents(stored.terms.shares)
        raise UsageError(f"this format needs a part for validation, and the split is {shown}")
    return stored


def _take_in(stored: Stored, asked: Stored, text: str) -> None:
    """Add what `--split` gives to a stored split, if that moves nothing."""
    terms, kept, former = stored
    if moved := [image for image, part in asked.parts.items() if kept.get(image, part) != part]:
        raise UsageError(f"--split {text} would move {some(moved)} to another part; {_AGAIN}")
    is_same = asked.terms.column in (None, terms.column)
    if not (asked.terms.column or asked.terms.is_given):
        if terms.are_rough and asked.terms.shares.keys() >= terms.shares.keys():
            terms.shares, terms.are_rough = asked.terms.shares, False
        is_same = _percents(asked.terms.shares) == _percents(terms.shares)
    if not is_same:
        was = terms.column or _percents(terms.shares)
        raise UsageError(f"--split {text}: the run was split by {was}, and stays so; {_AGAIN}")
    former += [entry for entry in asked.former if entry.image_id not in kept]
    kept |= asked.parts


def _in_table(run: StoredRun, path: Path) -> Stored:
    """Read a table of parts, as every split export has. Its shares are those that it shows."""
    table = read_table(Location(str(path.absolute())), run.images.__contains__)
    columns = {heading_key(name): name for name in table.columns}
    if not {"image_id", "part"} <= columns.keys():
        raise UsageError(f"{path}: a split's table needs the columns image_id and part")

    def cells(key: str) -> Iterator[str]:
        chunks = table.columns[columns[key]].chunks
        return (cell or "" for chunk in chunks for cell in chunk.to_pylist())

    digests = cells("photo_digest") if "photo_digest" in columns else itertools.repeat("")
    entries = [
        Entry(from_text(name), digest, part_in(part, f"{path}: {name}", "Mend that cell"))
        for name, part, digest in zip(cells("image_id"), cells("part"), digests, strict=False)
        if part
    ]
    counts = Counter(entry.part for entry in entries) | Counter([TRAIN])
    shares = {part: counts[part] / counts.total() for part in PARTS if counts[part]}
    given = _matched(run, Terms(shares, is_given=True, are_rough=True), entries)
    _check_table(run, entries, given.parts, path)
    return given._replace(former=[entry for entry in given.former if entry.photo_digest])


def _check_table(run: StoredRun, entries: list[Entry], found: ById, path: Path) -> None:
    """Refuse a table whose rows may have been meant otherwise than they would be taken."""
    if not all(entry.image_id for entry in entries):
        raise UsageError(f"{path}: a row has a part but no image_id; fill that in, or remove it")
    parts: dict[str, str] = {}
    if twice := [name for name, _, part, _ in entries if parts.setdefault(name, part) != part]:
        raise UsageError(f"{path}: it gives two parts to {some(twice)}; keep one row for each")
    if not found:
        raise UsageError(f"{path}: it names no image of the run, such as {some(run.images, 1)}")
    unknown = [name for name, digest, *_ in entries if not digest and name not in run.images]
    if unknown and (lacking := [name for name in run.images if name not in found]):
        raise UsageError(
            f"{path}: the run has no image {some(unknown)}, and the table has no row for "
            f"{some(lacking)}. Spell those ids as the run does, or remove their rows"
        )


def _still_there(names: Iterable[str], columns: Columns) -> list[str]:
    known = {*map(heading_key, columns.headings), *COLUMNS}
    return [name for name in names if heading_key(name) in known]


# What the user is told.


def _percents(shares: Shares) -> str:
    parts = PARTS if TEST in shares else PARTS[:2]
    return "/".join(f"{100 * shares.get(part, 0):.0f}" for part in parts)


def _grouping(groups: Groups) -> str:
    if not groups.links:
        return "Grouped only by copies. If patients have several images, give --group COLUMN."
    lacking = (
        f"{len(groups.of) - len(known):,} without {name}" for name, known in groups.links.items()
    )
    return f"Grouped by {', '.join(groups.links)} and copies. Images: {', '.join(lacking)}."


def _dealing(terms: Terms, sources: list[str], kept: int, new: int) -> str:
    own = f", with val and test as in {' and '.join(sources)}" if sources else ""
    return f"Split {_percents(terms.shares)}{own}. Parts kept: {kept:,}; newly dealt: {new:,}."
