"""The file format of a learned model: a zip of plain data. docs/learning.md lists its members."""

import hashlib
import io
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from sled_dask._util.errors import UsageError

FORMAT = "sled-dask learned model"
FORMAT_VERSION = 1
MOST_BYTES = 500_000_000
_ABOUT = "model.json"
_BACKBONE = "backbone.onnx"
_NOTICE = "NOTICE.txt"


class ModelInfo(msgspec.Struct, kw_only=True):
    format: str
    format_version: int
    backbone: str = ""  #: its name
    examples: list[str] = []  #: the digests of the photographs whose outlines it has seen
    fingerprints: list[str] = []  #: of those, by which their copies are known
    #: If it has seen too few unflagged images, SLED's confident outlines stay as they are.
    only_flagged: bool = False


class Model(NamedTuple):
    about: ModelInfo
    backbone: bytes  #: an ONNX graph
    head: dict[str, np.ndarray]


def packed(model: Model, notice: str) -> bytes:
    """Serialise a model as a zip. The same model always gives the same bytes."""
    members = {
        _ABOUT: msgspec.json.format(msgspec.json.encode(model.about)),
        _NOTICE: notice.encode(),
        _BACKBONE: model.backbone,
    }
    for name, weights in model.head.items():
        np.save(array := io.BytesIO(), weights, allow_pickle=False)
        members[f"head/{name}.npy"] = array.getvalue()
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member)
    return content.getvalue()


def read_model(path: str, digest: str) -> Model:
    content = _content(path)
    if hashlib.sha256(content).hexdigest() != digest:
        raise UsageError(f"{path}: is not the learned model that the settings' digest is of")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return _unpacked(archive, path)
    except UsageError:
        raise
    except _DAMAGE as error:
        raise foreign(path, error) from error


def is_model(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return msgspec.json.decode(archive.read(_ABOUT), type=ModelInfo).format == FORMAT
    except (OSError, *_DAMAGE):
        return False


def foreign(path: str, cause: object) -> UsageError:
    """Make the error for a file that is damaged or is no learned model."""
    return UsageError(f"{path}: is damaged, or is no model that sled learn wrote ({cause})")


_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    msgspec.DecodeError,
    KeyError,
    ValueError,
    EOFError,
    RuntimeError,
)


def _content(path: str) -> bytes:
    try:
        if Path(path).stat().st_size > MOST_BYTES:
            raise foreign(path, "it is too large")
        return Path(path).read_bytes()
    except OSError as error:
        raise UsageError(f"{path}: cannot be read: {error.strerror}") from error


def _unpacked(archive: zipfile.ZipFile, path: str) -> Model:
    if sum(info.file_size for info in archive.infolist()) > MOST_BYTES:
        raise ValueError("it is too large")
    about = msgspec.json.decode(archive.read(_ABOUT), type=ModelInfo)
    if about.format != FORMAT:
        raise ValueError(f"its format is {about.format!r}")
    if about.format_version > FORMAT_VERSION:
        raise UsageError(f"{path}: has format version {about.format_version}; upgrade sled-dask")
    if damaged := archive.testzip():
        raise ValueError(f"the checksum of {damaged} fails")
    head = {
        Path(name).stem: np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        for name in archive.namelist()
        if name.startswith("head/")
    }
    return Model(about, archive.read(_BACKBONE), head)
