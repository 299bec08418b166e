"""An image's row in `metrics.parquet`. docs/outputs.md explains the columns.

In memory a row is a dict of our columns. The user's own are a dict in it, under `METADATA`.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from sled_dask.dataset.case import Case

METRICS = ("accuracy", "sensitivity", "specificity", "dice", "jaccard", "thresholded_jaccard")
COUNTS = ("true_positives", "false_positives", "false_negatives")
DISTANCES = ("hd95", "assd")
COLUMNS = {
    "image_id": "string",
    "source": "string",
    "truth_source": "string",
    "status": "string",
    "error": "string",
    "width": "int32",
    "height": "int32",
    "exif_orientation": "int8",
    "lesion_area": "int64",
    "lesion_fraction": "float64",
    "confidence": "float64",
    "needs_review": "bool",
    **dict.fromkeys(METRICS, "float64"),
    **dict.fromkeys(("prepare_seconds", "scales_seconds", "fuse_seconds"), "float64"),
    "version": "string",
    "truth_reading": "string",
    **dict.fromkeys(COUNTS, "int64"),
    **dict.fromkeys(DISTANCES, "float64"),
    "source_folder": "string",
    "was_example": "bool",
    "mask_checksum": "int64",
    "photo_digest": "string",
    "review_reason": "string",
    "frames_left_out": "int32",
    **dict.fromkeys(("copy_group", "fingerprint", "patient_digest"), "string"),
}
METADATA = "metadata"
#: In memory, a row has this key if its label turned out to say nothing.
IS_UNLABELLED = "is_unlabelled"
#: A leading zero or plus marks an id, and so do more digits than a float holds. So does "12E3".
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,14}|(?=\.[0-9]))(?:\.[0-9]*)?(?:[eE][-+][0-9]{1,2})?")
Row = dict[str, Any]


def needs_review(row: Row) -> bool:
    """Tell whether an image is flagged. A failed one needs a look too."""
    return bool(row.get("needs_review")) or row.get("status") == "failed"


def review_reason(row: Row) -> str | None:
    """Say why an image is flagged."""
    if row.get("status") == "failed":
        return "the truth could not be used" if row.get("width") else "no outline could be made"
    return row.get("review_reason") if row.get("needs_review") else None


def with_flags(row: Row) -> Row:
    """Complete the flags, which a worker leaves open for a failed image."""
    return row | {
        "needs_review": needs_review(row),
        "review_reason": review_reason(row),
        "was_example": bool(row.get("was_example")),
    }


def cells_of(row: Row) -> tuple[Any, ...]:
    """List a row's cells in our columns. Those cost the client a third of what a dict does."""
    return tuple(map(with_flags(row).get, COLUMNS))


def is_scored(row: Row) -> bool:
    """Tell whether a row has truth and was not trained on, which would flatter the figures."""
    return bool(row["truth_source"]) and not row.get("was_example")


def user_names(headings: Iterable[str], ours: Collection[str] = COLUMNS) -> dict[str, str]:
    """Map a user's headings to column names. One that is also ours gets a prefix."""
    names: dict[str, str] = {}
    for heading in headings:
        name = heading
        while name in ours or name in names.values():
            name = f"manifest_{name}"
        names[heading] = name
    return names


def named(row: Row, case: Case) -> Row:
    """Set the columns that name a row's image and files. An unlabelled image has no truth."""
    return row | {
        "image_id": case.image_id,
        "source": case.source,
        "source_folder": case.source_folder,
        "truth_source": None if row.get(IS_UNLABELLED) else case.truth_source,
    }


def as_numbers(cells: Sequence[str | None]) -> list[float | None] | None:
    """Convert a user's column to numbers; None unless all its values are that, and no ids."""
    values = {cell for cell in cells if cell}
    if not (values and all(map(_NUMBER.fullmatch, values))):
        return None
    numbers = {cell: int(cell) if cell.lstrip("-").isdigit() else float(cell) for cell in values}
    return [numbers.get(cell) if cell else None for cell in cells]
