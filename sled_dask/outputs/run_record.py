"""`run.json`: what was run, on what, with which versions, and how it ended."""

import functools
import importlib.metadata
import json
import platform
from pathlib import Path
from typing import Any

from sled_dask import __version__
from sled_dask._util.errors import UsageError
from sled_dask._util.files import write_atomically
from sled_dask.io.layout import RUN_RECORD

FORMAT_VERSION = 1
_PACKAGES = (
    "dask",
    "distributed",
    "numba",
    "numpy",
    "opencv-python-headless",
    "pillow",
    "pyarrow",
    "scikit-image",
    "scikit-learn",
    "zarr",
)


def write_run_record(out: Path, **content: Any) -> None:
    record = {"format_version": FORMAT_VERSION, **content, "versions": _versions()}
    write_atomically(out / RUN_RECORD, json.dumps(record, indent=2).encode() + b"\n", durable=True)


def read_run_record(out: Path) -> dict[str, Any]:
    """The record; empty if it is missing or damaged. One of a newer format is refused."""
    try:
        record = dict(json.loads((out / RUN_RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
    check_format(record, out / RUN_RECORD)
    return record


def is_learned(record: dict[str, Any]) -> bool:
    """Whether a learned model had a part in its masks. `evaluate` passes that on."""
    return bool(record.get("settings", {}).get("learned_digest") or record.get("learned"))


def check_format(record: dict[str, Any], path: Path) -> None:
    version = record.get("format_version", FORMAT_VERSION)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise UsageError(
            f"{path} has format version {version}, which is newer than the {FORMAT_VERSION} that "
            f"sled-dask {__version__} knows. Upgrade sled-dask, or choose another folder."
        )


@functools.cache
def _versions() -> dict[str, str | None]:
    versions: dict[str, str | None] = {
        "sled-dask": __version__,
        "python": platform.python_version(),
    }
    for name in _PACKAGES:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:  # conda gives some of them other names
            versions[name] = None
    return versions
