"""Compilation of numba kernels into a cache that is safe to share.

numba's own cache fails where neither the install nor HOME is writable, and its index races
when different CPU models fill it at once. So each install and CPU gets a folder of its own,
in the first writable place, and one process fills it under a lock.
"""

import functools
import hashlib
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba

from sled_dask._util.files import cache_root, user_id

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` on first use. It releases the GIL, so a worker keeps its heartbeat."""
    folder = cache_folder()
    theirs = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder or "")  # type: ignore[attr-defined]
    try:
        # No fastmath: sums must not depend on the CPU's vector width.
        jit = numba.njit(cache=folder is not None, nogil=True, error_model="numpy")
        return cast(F, jit(function))
    finally:
        numba.config.CACHE_DIR = theirs  # type: ignore[attr-defined]


@functools.cache
def cache_folder() -> Path | None:
    """Return the kernel cache of this install on this CPU, or None if nowhere is writable."""
    user = user_id()
    private = Path(tempfile.gettempdir()) / f"sled-dask-{user}"
    for root in (cache_root(), private):
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root == private and root.lstat().st_uid != user:
                continue  # The cache holds code: never load it from another user's folder.
            folder = root / "kernels" / _build_key()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def is_compiled() -> bool:
    folder = cache_folder()
    return folder is not None and (folder / "complete").exists()


def compile_once(exercise: Callable[[], object], announce: Callable[[], object]) -> None:
    """Fill the cache by calling `exercise`, unless another process has done so."""
    folder = cache_folder()
    if folder is None or is_compiled():
        return
    from sled_dask._util.locks import held

    announce()
    with held(folder / "lock"):
        if not is_compiled():
            exercise()
            (folder / "complete").touch()


def _build_key() -> str:
    sources = [
        (str(path), path.stat().st_mtime_ns)
        for path in sorted(Path(__file__).parents[1].rglob("*.py"))
        if "@kernel" in path.read_text(encoding="utf-8")
    ]
    cpu = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features().flatten()
    build = (sources, cpu, numba.__version__, sys.version)
    return hashlib.sha256(repr(build).encode()).hexdigest()[:16]
