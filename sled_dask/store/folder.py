"""Locking an output folder, writing its mask files, and clearing what an earlier run left."""

import os
import shutil
import socket
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import Timeout

from sled_dask._util.errors import UsageError
from sled_dask._util.files import write_atomically, writing_to
from sled_dask._util.locks import held
from sled_dask.io import layout
from sled_dask.io.layout import MASK_ENDING, MASKS, RESULT_NAMES, STATE, is_output_folder, mask_path
from sled_dask.io.location import Location
from sled_dask.store.images import remove_records
from sled_dask.store.record import read_record

ABANDONED_SECONDS = 60


@contextmanager
def locked(out: Path) -> Iterator[Path]:
    """Lock `out` for this run, and yield a token file that exists while the lock is held.

    The lock ends with the process however that dies. Workers look for the token, which keeps
    those of a dead run from writing into a later one.
    """
    check_is_no_file(out)
    state = out / layout.STATE
    token = state / f"run-{uuid.uuid4().hex}"
    with ExitStack() as stack:
        with writing_to(out):
            state.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(held(state / "lock", wait=False))
            except Timeout:
                raise UsageError(
                    f"another run{_holder(state)} is using {out}; wait for it or stop it"
                ) from None
            _remove_leftovers(out)
        try:
            write_atomically(token, f"process {os.getpid()} on {socket.gethostname()}".encode())
            yield token
        finally:
            with suppress(OSError):
                token.unlink()


def check_is_no_file(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise UsageError(f"{out} is a file; the output must be a folder")


def check_is_free_or_ours(out: Path) -> None:
    """Refuse a folder in which a job would destroy other people's files."""
    if read_record(out).block_size or is_output_folder(out):
        return
    for path in (out / name for name in RESULT_NAMES):
        if path.is_file() or (path.is_dir() and any(path.iterdir())):
            raise UsageError(f"{path} was not written by a sled-dask job; choose another --out")


def clear(out: Path) -> None:
    """Remove an earlier job's records, store, table and report, but not its masks."""
    remove_records(out)
    if (out / layout.STORE).exists():
        shutil.rmtree(out / layout.STORE)
    for name in (layout.TABLE, layout.REPORT, layout.RUN_RECORD):
        (out / name).unlink(missing_ok=True)


def remove_image_files(out: Path, image_id: str) -> None:
    with writing_to(out):
        layout.mask_path(out, image_id).unlink(missing_ok=True)
        layout.overlay_path(out, image_id).unlink(missing_ok=True)


def _holder(state: Path) -> str:
    with suppress(OSError, StopIteration):
        return f" ({next(state.glob('run-*')).read_text()})"
    return ""


def _remove_leftovers(out: Path) -> None:
    """Remove what a killed run leaves: its token, its TLS keys and half-written files."""
    state = out / layout.STATE
    partials = [
        *out.glob(f".{'[0-9a-f]' * 32}.partial"),
        *state.glob("*.partial"),
        *(out / layout.STORE).rglob("*.partial"),
    ]
    for path in out.glob(f"{layout.REVIEW}/*/.*.partial"):
        with suppress(OSError):  # The review page writes there without the lock.
            partials += [path] * (path.stat().st_mtime < time.time() - ABANDONED_SECONDS)
    for path in (*state.glob("run-*"), *partials):
        path.unlink(missing_ok=True)
    for keys in list(state.glob("keys-*")):
        shutil.rmtree(keys, ignore_errors=True)


def write_mask(out: Path, image_id: str, png: bytes) -> None:
    """Write a mask atomically, without ever putting a temporary file into `masks/`."""
    write_atomically(mask_path(out, image_id), png, scratch=out / STATE)


def mask_location(out: Path, image_id: str) -> Location:
    # Without pathlib, which would take seconds for a large archive.
    return Location(f"{out}{os.sep}{MASKS}{os.sep}{image_id}{MASK_ENDING}")


def mask_checksum(out: Path, image_id: str) -> int | None:
    try:
        return zlib.crc32(mask_path(out, image_id).read_bytes())
    except OSError:
        return None
