"""Writing a manifest of what was found, for a person to mend and run."""

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path

from sled_dask._util.errors import UsageError
from sled_dask._util.files import write_atomically
from sled_dask._util.messages import as_text
from sled_dask.inputs.tables.manifest import Entry
from sled_dask.inputs.tables.paths import cell_for
from sled_dask.io.location import Location


def check_destination(path: Path) -> None:
    if path.suffix.lower() != ".csv":
        raise UsageError(f"{path}: a manifest's name must end in .csv")
    if os.path.lexists(path):
        raise UsageError(f"{path} exists, and may hold your edits; choose another name")


def write_manifest(path: Path, entries: Sequence[Entry], spare: Sequence[Location]) -> None:
    """Each of the `spare` masks gets a row without an image."""
    base = Path(os.path.abspath(path)).parent  # noqa: PTH100 (as inputs are, with their links)
    others = list(dict.fromkeys(heading for entry in entries for heading in entry.headings))
    has_ids = any(entry.name for entry in entries)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["image", "truth", *["id"] * has_ids, *map(as_text, others)])
    for entry in entries:
        cells = dict(zip(entry.headings, entry.cells, strict=True))
        own = [*[entry.name] * has_ids, *(cells.get(heading, "") for heading in others)]
        truth = cell_for(entry.truth, base) if entry.truth else ""
        writer.writerow([cell_for(entry.image, base), truth, *map(as_text, own)])
    writer.writerows(["", cell_for(mask, base)] for mask in spare)
    write_atomically(path, text.getvalue().encode("utf-8-sig"))  # Excel needs the mark.
