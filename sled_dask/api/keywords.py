"""Convert what Python's users pass into the commands' options."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sled_dask._util.errors import UsageError

OnePath = str | os.PathLike[str]
Paths = OnePath | Iterable[OnePath]


def path_of(given: OnePath) -> Path:
    """Make a path as a shell would, with `~` for the home folder."""
    if not isinstance(given, str | os.PathLike):
        raise UsageError(f"expected the path of a file or folder, not a {type(given).__name__}")
    return Path(os.path.expanduser(given))  # noqa: PTH111 (it never raises)


def paths_of(given: Any) -> tuple[Path, ...]:
    """Make paths of any `Paths`, or of None."""
    if isinstance(given, str | None) and not given:
        return ()
    is_one = isinstance(given, str) or hasattr(given, "columns")  # A table would give its headings.
    return tuple(map(path_of, given if isinstance(given, Iterable) and not is_one else [given]))


def label_keywords(
    truth_values: Iterable[int],
    lesion_class: str | int | Iterable[str | int],
    empty: str | None,
    min_confidence: float | None,
    annotator: str | int | None,
) -> dict[str, Any]:
    """Convert the keywords about labels to the fields of `LabelOptions`."""
    classes = [lesion_class] if isinstance(lesion_class, str | int) else lesion_class
    return {
        "truth_values": tuple(truth_values),
        "lesion_class": tuple(map(str, classes)),
        "empty": empty,
        "min_confidence": min_confidence,
        "annotator": None if annotator is None else str(annotator),
    }
