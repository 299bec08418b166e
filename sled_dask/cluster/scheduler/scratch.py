"""Temporary folders that a killed run cannot remove, so that the next one does."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.util import get_temp_dir
from pathlib import Path

from sled_dask._util.locks import has_ended, signature

OWNER = "sled-dask-owner"


@contextmanager
def scratch_folder() -> Iterator[str]:
    _remove_abandoned()
    with tempfile.TemporaryDirectory(prefix="sled-", ignore_cleanup_errors=True) as scratch:
        for folder in (scratch, get_temp_dir()):  # The second holds the fork server's socket.
            Path(folder, OWNER).write_text(signature())
        yield scratch


def _remove_abandoned() -> None:
    root = Path(tempfile.gettempdir())
    for marker in [*root.glob(f"sled-*/{OWNER}"), *root.glob(f"pymp-*/{OWNER}")]:
        with suppress(OSError):  # Other users' folders are closed to us.
            if has_ended(marker.read_text()):
                shutil.rmtree(marker.parent)
