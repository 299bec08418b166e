"""Read and write `run.json`: what was run, on what, with which versions, and how it ended."""

import functools
import importlib.metadata
import json
import platform
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from sled_dask import __version__
from sled_dask._util.errors import UsageError
from sled_dask._util.files import write_atomically
from sled_dask._util.options import built
from sled_dask.io.layout import RUN_RECORD, STORE
from sled_dask.labels.encoding import MaskEncoding
from sled_dask.labels.options import LabelOptions
from sled_dask.labels.reading import LabelReader
from sled_dask.store import migrate

FORMAT_VERSION = 2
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


class RunRecord(msgspec.Struct, kw_only=True):
    """A job's `run.json`. A folder without a job has only the defaults."""

    state: str = "complete"
    started: str = ""
    updated: str = ""  #: its last sign of life
    seconds: float = 0
    inputs: list[str] = []
    truth: list[str] = []
    metadata: list[str] = []
    truth_values: tuple[int, ...] = ()
    lesion_class: tuple[str, ...] = ()
    empty: str | None = None
    min_confidence: float | None = None
    annotator: str | None = None
    encoding: MaskEncoding | None = None  #: of the truth's masks
    class_files: list[str] = []  #: that name the truth's classes
    by: str | None = None
    limit: int | None = None
    found: int = 0  #: the images in the inputs, of which `limit` may take a part
    synthetic: bool = False
    settings: dict[str, Any] = {}
    inherited: list[str] = []  #: the settings that were defaults when the folder was begun
    block_size: int = 0  #: 0 if no job has left results
    table_stamp: str = ""  #: as a complete job has left the table
    cluster: str = ""
    summary: dict[str, Any] = {}
    versions: dict[str, str | None] = {}

    @property
    def labels(self) -> LabelOptions:
        return built(LabelOptions, msgspec.structs.asdict(self))

    @property
    def upright(self) -> bool:
        """Whether the run turns its photographs by their EXIF tags."""
        return self.settings.get("exif") == "apply"

    @property
    def is_learned(self) -> bool:
        return bool(self.settings.get("learned_digest"))


class EvaluationRecord(msgspec.Struct, kw_only=True):
    """The content of `run.json` in a folder that `sled evaluate` wrote."""

    predictions: str
    truth: list[str] = []
    learned: bool = False  #: whether a learned model had a part in the predictions
    by_people: int = 0  #: how many of them a person accepted or corrected
    summary: dict[str, Any] = {}
    truth_reader: LabelReader = LabelReader()
    prediction_reader: LabelReader = LabelReader()
    resize: bool = False


def write_record(out: Path, record: RunRecord | EvaluationRecord) -> None:
    keys = {"format_version": FORMAT_VERSION, **msgspec.to_builtins(record)}
    text = json.dumps(keys | {"versions": _versions()}, indent=2)
    write_atomically(out / RUN_RECORD, f"{text}\n".encode(), durable=True)


def read_record(out: Path) -> RunRecord:
    """Read a job's record, as if this release had written it. One of a newer format is refused.

    The store's attributes repeat the settings, so either may be lost or damaged.
    """
    attributes = _read_keys(out / STORE / "zarr.json", "attributes")
    record = RunRecord()
    for keys in (attributes, attributes | _read_keys(out / RUN_RECORD)):
        with suppress(TypeError, ValueError):
            record = msgspec.convert(migrate.record(keys), RunRecord)
    return record


def read_evaluation(out: Path) -> EvaluationRecord | None:
    """Read the record of `sled evaluate`; None for any other folder."""
    with suppress(msgspec.ValidationError):
        return msgspec.convert(_read_keys(out / RUN_RECORD), EvaluationRecord)
    return None


def _read_keys(path: Path, within: str = "") -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
        keys = dict(document[within] if within else document)
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    version = keys.get("format_version", FORMAT_VERSION)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise UsageError(
            f"{path} has format version {version}, which is newer than the {FORMAT_VERSION} that "
            f"sled-dask {__version__} knows. Upgrade sled-dask, or choose another folder."
        )
    return keys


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
