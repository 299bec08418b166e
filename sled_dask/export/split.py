"""A run's one split: what the set holds out itself, what was dealt before, and the stored file."""

import itertools
import sys
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
import pyarrow.compute as pc
from msgspec.structs import replace

from sled_dask._util.errors import UsageError
from sled_dask._util.files import write_atomically
from sled_dask._util.messages import from_text, listed, some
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
    folders_below,
    groups_of,
    links_in,
    traces_of,
)
from sled_dask.io.layout import IDENTITIES, SPLIT
from sled_dask.io.location import Location
from sled_dask.io.names import is_manifest_name
from sled_dask.io.sheets import heading_key
from sled_dask.io.words import folder_words, without_roles
from sled_dask.store.rows import COLUMNS
from sled_dask.store.run import StoredRun

#: As the value of `--split`, this column stands for all the folders above a photograph.
FOLDERS = "source_folder"
_PART_WORDS = {TRAIN: TRAIN, VAL: VAL, "dev": VAL, TEST: TEST, "holdout": TEST, "heldout": TEST}
_AGAIN = "--new-split deals it anew, which moves held-out images into train"


class Stored(msgspec.Struct):
    """The content of `review/split.json`."""

    shares: dict[str, float]
    column: str | None = None  #: that the user named as the set's own split
    groups: list[str] = []  #: the latest `--group`
    is_given: bool = False  #: as a table
    #: Each image's id, its photograph's digest and its part. One that has left the run stays.
    images: list[tuple[str, str, str]] = []
    traces: dict[str, str] = {}  #: by a photograph's digest


class Request(NamedTuple):
    """What the flags of an export ask of the split."""

    split: str | None
    group: str | None
    is_new: bool
    needs_val: bool


class Split(NamedTuple):
    dealt: dict[str, str]  #: each image's part
    parts: dict[str, str]  #: those of the images that may be exported
    groups: dict[str, str]
    stored: Stored
    lines: list[str]
    warnings: list[str]


def read_split(out: Path) -> Stored | None:
    try:
        stored = msgspec.json.decode((out / SPLIT).read_bytes(), type=Stored)
    except FileNotFoundError:
        return None
    except (OSError, msgspec.DecodeError, UnicodeError) as error:
        cure = "Restore it from a backup; or remove it, and give an export's split.csv as --split"
        raise UsageError(f"{out / SPLIT} cannot be read: {error}. {cure}") from error
    return stored


def write_split(out: Path, stored: Stored, is_new: bool) -> None:
    """Store a split. One that it replaces is kept beside it."""
    path = out / SPLIT
    if is_new and path.exists():
        places = (path.with_stem(f"split-before-{number}") for number in itertools.count(1))
        write_atomically(next(one for one in places if not one.exists()), path.read_bytes())
    write_atomically(path, msgspec.json.encode(stored), durable=True)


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
    if (stored := read_split(run.out)) is None:
        return None
    columns = Columns(run)
    groups = groups_of(columns, _still_there(stored.groups, columns), stored_identities(run))
    parts = _kept(run, stored.images)
    own, _ = _held_out(columns, stored.column, is_strict=False)
    for image in parted_off(parts, groups.of, own):
        del parts[image]
    return parts


def split_run(columns: Columns, request: Request, classes: ById, identities: Identities) -> Split:
    """Complete the run's split, over all its images. Nothing is written."""
    run = columns.run
    stored = _settled(run, None if request.is_new else read_split(run.out), request)
    named = [request.group] if request.group else _still_there(stored.groups, columns)
    groups = groups_of(columns, named, identities)
    own, sources = _held_out(columns, stored.column, is_strict=not stored.is_given)
    kept = _kept(run, stored.images)
    former = _update_traces(run, stored, traces_of(run, groups, identities), kept)
    parts, left_out = dealt(groups.of, classes, stored.shares, kept, own, former)
    new = [
        (name, run.images[name].photo_digest(), parts[name]) for name in parts if name not in kept
    ]
    stored = replace(stored, groups=named, images=stored.images + new)
    lines = [_grouping(groups), _dealing(stored, sources, len(kept), len(new))]
    title = "Left out, since their patient, lesion or copy is in a more held-out part"
    safe = dict(parts)
    warnings = listed({title: [f"{image} ({safe.pop(image)})" for image in left_out]})
    return Split(parts, safe, groups.of, stored, lines, warnings)


def _update_traces(
    run: StoredRun, stored: Stored, traces: Iterable[tuple[str, str]], kept: ById
) -> dict[str, str]:
    """Store the images' traces. Return the part of each new image whose kin have left the run."""
    present = {name: image.photo_digest() for name, image in run.images.items()}
    stored.traces.update((present[name], trace) for name, trace in traces if present[name])
    left = stored.traces.keys() - present.values()
    gone = sorted((row for row in stored.images if row[1] in left), key=lambda row: RANK(row[2]))
    new = [row for row in present.items() if row[0] not in kept]
    if not (gone and new):
        return {}
    links = links_in([(row[0], stored.traces.get(row[1], "")) for row in (*gone, *new)])
    by_link = {link: row[2] for row, own in zip(gone, links, strict=False) for link in own}
    return {
        name: max(parts, key=RANK)
        for (name, _), own in zip(new, links[len(gone) :], strict=True)
        if (parts := [by_link[link] for link in own if link in by_link])
    }


def _settled(run: StoredRun, stored: Stored | None, request: Request) -> Stored:
    """Lay what `--split` gives over the stored split. Raises `UsageError` if they differ."""
    text = request.split or ""
    usual = dict(USUAL_SHARES if request.needs_val or not text else {TRAIN: 1})
    if shares := text and shares_in(text):
        asked = Stored(dict(shares))
    elif is_manifest_name(text) or text.endswith(".parquet"):
        asked = _in_table(run, Path(text).expanduser())
    else:
        asked = Stored(usual, text or None)
    if stored and text:
        given, kept = _kept(run, asked.images), _kept(run, stored.images)
        if moved := [image for image in given if kept.get(image, given[image]) != given[image]]:
            raise UsageError(f"--split {text} would move {some(moved)} to another part; {_AGAIN}")
        if shares and stored.is_given and asked.shares.keys() >= stored.shares.keys():
            stored.shares = asked.shares  # A table only roughly shows what was once asked for.
        is_same = (
            _percents(asked.shares) == _percents(stored.shares)
            if shares
            else asked.column in (None, stored.column)
        )
        if not is_same:
            was = stored.column or _percents(stored.shares)
            raise UsageError(f"--split {text}: the run was split by {was}, and stays so; {_AGAIN}")
        stored.images += (row for row in asked.images if row[0] not in kept)
    stored = stored or asked
    if request.needs_val and VAL not in stored.shares and not stored.column:
        raise UsageError(
            f"this format needs a part for validation, and the split is {_percents(stored.shares)}"
        )
    return stored


def _in_table(run: StoredRun, path: Path) -> Stored:
    """Read a table of parts, as every split export has. Its shares are those that it shows."""
    table = read_table(Location(str(path.absolute())), run.images.__contains__)
    cells = {heading_key(name): column.to_pylist() for name, column in table.columns.items()}
    if not {"image_id", "part"} <= cells.keys():
        raise UsageError(f"{path}: a split's table needs the columns image_id and part")
    digests = cells.get("photo_digest") or [""] * len(cells["part"])
    rows = zip(cells["image_id"], digests, cells["part"], strict=True)
    images = [
        (from_text(name or ""), digest or "", _part_in(part, str(path)))
        for name, digest, part in rows
        if part
    ]
    _check_table(run, images, path)
    counts = Counter(part for *_, part in images) | Counter([TRAIN])
    shares = {part: counts[part] / counts.total() for part in PARTS if counts[part]}
    known = [
        (name, digest or run.images[name].photo_digest(), part)
        for name, digest, part in images
        if digest or name in run.images
    ]
    return Stored(shares, is_given=True, images=known)


def _check_table(run: StoredRun, images: list[tuple[str, str, str]], path: Path) -> None:
    """Refuse a table whose rows may have been meant otherwise than they would be taken."""
    parts = Counter(name for name, _ in {(name, part) for name, _, part in images})
    if twice := [name for name, count in parts.items() if count > 1]:
        raise UsageError(f"{path}: it gives two parts to {some(twice)}; keep one row for each")
    found = _kept(run, images)
    if not found:
        raise UsageError(f"{path}: it names no image of the run, such as {some(run.images, 1)}")
    unknown = [name for name, digest, _ in images if not digest and name not in run.images]
    if unknown and (lacking := [name for name in run.images if name not in found]):
        raise UsageError(
            f"{path}: the run has no image {some(unknown)}, and the table has no row for "
            f"{some(lacking)}. Spell those ids as the run does, or remove their rows"
        )


def _kept(run: StoredRun, rows: list[tuple[str, str, str]]) -> dict[str, str]:
    """Find each image's part by its photograph; or by its id, if that was only saved anew."""
    digests = {name: image.photo_digest() for name, image in run.images.items()}
    present = set(digests.values()) - {""}
    by_both = {(name, digest): part for name, digest, part in rows if digest in present}
    by_digest = {
        digest: part for (_, digest), part in sorted(by_both.items(), key=lambda row: RANK(row[1]))
    }
    by_id = {name: part for name, digest, part in rows if digest not in present}
    parts = (
        (name, by_both.get((name, one)) or by_digest.get(one) or by_id.get(name))
        for name, one in digests.items()
    )
    return {name: sys.intern(part) for name, part in parts if part}


def _still_there(names: Iterable[str], columns: Columns) -> list[str]:
    known = {*map(heading_key, columns.headings), *COLUMNS}
    return [name for name in names if heading_key(name) in known]


# The set's own split.


def _held_out(
    columns: Columns, named: str | None, is_strict: bool
) -> tuple[dict[str, str], list[str]]:
    """Find the images that the set's columns or folders hold out, and those sources' names.

    If it `is_strict`, a word beside theirs that we do not know raises `UsageError`.
    """
    found = {}
    for name in [named] if named else [*_split_columns(columns.run), FOLDERS]:
        with suppress(*[UsageError] * (not is_strict)):
            parts = _parts_in_folders(columns.run) if name == FOLDERS else {}
            if not parts and (named or name != FOLDERS):
                cells = columns.ids(name, "--split")
                words = {cell: _part_in(cell, f"the column {name}") for cell in set(cells.values())}
                parts = {image: words[cell] for image, cell in cells.items()}
            found[name] = parts
    own = {
        image: part
        for part in (VAL, TEST)
        for parts in found.values()
        for image in parts
        if parts[image] == part
    }
    return own, [
        "the set's folders" if name == FOLDERS else f"the column {name}"
        for name, parts in found.items()
        if parts
    ]


def _split_columns(run: StoredRun) -> list[str]:
    """List the user's columns in which a cell is just `train`, `val` or `test`."""
    headings = run.table.headings()
    cells: dict[str, set[str]] = {heading: set() for heading in headings}
    for batch in run.table.batches(headings) if headings else ():
        for heading, column in zip(headings, batch.columns, strict=True):
            like = pc.match_substring_regex(column, "|".join(_PART_WORDS), ignore_case=True)
            cells[heading].update(column.filter(like).unique().to_pylist())
    return [heading for heading in headings if any(map(_is_part, cells[heading]))]


def _is_part(text: str) -> bool:
    words = [word for word in without_roles(folder_words(text)) if word != "set"]
    return len(words) == 1 and words[0] in _PART_WORDS


def _part_named(text: str) -> str:
    """Find the one part that a cell or a folder names, as `Training_Input` does; else ""."""
    named = {_PART_WORDS[word] for word in folder_words(text) if word in _PART_WORDS}
    return named.pop() if len(named) == 1 else ""


def _part_in(text: str, source: str) -> str:
    if not (part := _part_named(text)):
        raise UsageError(
            f"{source} has {text!r}, and not train, val or test. Rename that, or give --split a "
            "table with the columns image_id and part"
        )
    return part


def _parts_in_folders(run: StoredRun) -> dict[str, str]:
    """Give each photograph the part that its nearest folder names."""
    below = folders_below(run)
    named = {
        one: next(filter(None, map(_part_named, reversed(one))), "") for one in set(below.values())
    }
    homes = {
        one[:at]
        for one in named
        for at, name in enumerate(one)
        if _is_part(name) and _part_named(name) == TRAIN
    }
    for one in (one for one, part in named.items() if not part):
        for at in (at for at in range(len(one)) if one[:at] in homes):
            _part_in(one[at], "beside the folder for training, the set")
    return {image: named[one] for image, one in below.items() if named[one]}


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


def _dealing(stored: Stored, sources: list[str], kept: int, new: int) -> str:
    own = f", with val and test as in {' and '.join(sources)}" if sources else ""
    return f"Split {_percents(stored.shares)}{own}: {kept:,} keep their parts, and {new:,} are new."
