"""Replacement of a file or folder that the user named, without losing what is there.

The digest of everything that we write to such a path is kept in the cache. A file or folder is
deleted only if it has one of those digests. Anything else is set aside, so a lost cache costs
a needless copy and no more.
"""

import hashlib
import itertools
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sled_dask._util.errors import OutputError
from sled_dask._util.files import cache_root, writing_to
from sled_dask._util.locks import held

#: An empty file, by which an exported folder of photographs is known wherever it lies.
EXPORT_MARK = ".sled-export"
#: That, and what file browsers and Ultralytics leave in a folder that they have read.
LITTER = (
    ".DS_Store",
    "Thumbs.db",
    "desktop.ini",
    "train.cache",
    "val.cache",
    "test.cache",
    EXPORT_MARK,
)
#: Each split export has this table.
SPLIT_TABLE = "split.csv"
_SCRATCH = ".sled-export-"
_LOCK = "in-use.lock"
#: The digest of an empty file or folder.
_NOTHING = hashlib.sha256().hexdigest()
Say = Callable[[str], None]


@contextmanager
def replacing(to: Path, say: Say) -> Iterator[Path]:
    """Yield a path for a new file or folder, which replaces `to` if the block succeeds."""
    to = to.resolve()
    with scratch_beside(to) as scratch:
        draft = scratch / f"new{to.suffix}"
        yield draft
        with writing_to(to):
            digest = _digest(draft)
            if to.exists():
                _make_way(to, draft, digest, say)
            draft.replace(to)
        with suppress(OSError):
            _proof(digest).parent.mkdir(parents=True, exist_ok=True)
            _proof(digest).touch()


def replace_file(to: Path, content: bytes, say: Say) -> None:
    """Write `content` to a path that the user named."""
    with replacing(to, say) as draft, writing_to(to), draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def scratch_beside(to: Path) -> Iterator[Path]:
    """Yield a hidden temporary folder beside `to`, and remove any that killed commands left."""
    with ExitStack() as stack:
        with writing_to(to):
            to.parent.mkdir(parents=True, exist_ok=True)
            _remove_abandoned(to.parent)
            scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=to.parent))
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
            stack.enter_context(held(scratch / _LOCK))
        yield scratch


def _remove_abandoned(folder: Path) -> None:
    for scratch in folder.glob(f"{_SCRATCH}*"):
        # A lock that is held, or another user's folder, raises an OSError.
        with suppress(OSError):
            if any(scratch.glob("in-use.*")):
                with held(scratch / _LOCK, wait=False):
                    shutil.rmtree(scratch)


def _make_way(to: Path, draft: Path, new_digest: str, say: Say) -> None:
    """Move `to` out of the way, unless it is a file that may simply be replaced."""
    if not (to.is_dir() if draft.is_dir() else to.is_file()):
        raise OutputError(f"cannot write {to}: it is no {'folder' if draft.is_dir() else 'file'}")
    digest = _digest(to)
    if digest in (new_digest, _NOTHING) or os.path.exists(_proof(digest)):  # noqa: PTH110
        if to.is_dir():
            to.rename(draft.with_name("replaced"))
        return
    places = (to.with_name(f"{to.stem}.set-aside-{n}{to.suffix}") for n in itertools.count(1))
    kept = to.rename(next(itertools.filterfalse(os.path.lexists, places)))
    say(f"Nothing proves that {to} was ours and unedited, so it is kept as {kept}")


def _proof(digest: str) -> Path:
    return cache_root() / "written" / digest


def _digest(path: Path) -> str:
    """Digest a file's content, or the names and contents of all the files in a folder."""
    if not path.is_dir():
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    digest = hashlib.sha256()
    for name in sorted(os.listdir(path)):  # noqa: PTH208 (only the names are wanted)
        entry = path / name
        if name not in LITTER:
            is_plain = not entry.is_symlink() and (entry.is_dir() or entry.is_file())
            digest.update(os.fsencode(f"{name}/{_digest(entry) if is_plain else ''}/"))
    return digest.hexdigest()


def paths_under(folder: Path) -> Iterator[Path]:
    """Yield all that a folder holds at any depth, in order. Links are not followed."""
    for name in sorted(os.listdir(folder)):  # noqa: PTH208 (an archive's paths take much memory)
        yield (path := folder / name)
        if path.is_dir() and not path.is_symlink():
            yield from paths_under(path)


def files_under(folder: Path) -> set[Path]:
    """Collect the files at any depth of a folder, without the `LITTER` and a split's table."""
    files = {file for file in folder.rglob("*") if file.name not in LITTER and not file.is_dir()}
    return files - {folder / SPLIT_TABLE}
