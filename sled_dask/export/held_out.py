"""A set's own split: the images that its columns or folders hold out for val and test."""

import functools
from contextlib import suppress

import pyarrow.compute as pc

from sled_dask._util.errors import UsageError
from sled_dask.export.columns import Columns
from sled_dask.export.dealing import TEST, TRAIN, VAL
from sled_dask.export.groups import folders_below
from sled_dask.io.words import folder_words, without_roles
from sled_dask.store.run import StoredRun

#: As the value of `--split`, this column stands for all the folders above a photograph.
FOLDERS = "source_folder"
_PART_WORDS = {TRAIN: TRAIN, VAL: VAL, "dev": VAL, TEST: TEST, "holdout": TEST, "heldout": TEST}
_OWN_TABLE = "Rename that, or give --split a table with the columns image_id and part"


def held_out(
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
                words = {cell: part_in(cell, f"the column {name}") for cell in set(cells.values())}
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


@functools.lru_cache(maxsize=256)
def _part_named(text: str) -> str:
    """Find the one part that a cell or a folder names, as `Training_Input` does; else ""."""
    named = {_PART_WORDS[word] for word in folder_words(text) if word in _PART_WORDS}
    return named.pop() if len(named) == 1 else ""


def part_in(text: str, source: str, cure: str = _OWN_TABLE) -> str:
    if not (part := _part_named(text)):
        raise UsageError(f"{source} has {text!r}, and not train, val or test. {cure}")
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
            part_in(one[at], "beside the folder for training, the set")
    return {image: named[one] for image, one in below.items() if named[one]}
