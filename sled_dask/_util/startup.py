"""Faster start-up, which is mostly imports, for the processes that run only this package."""

import gc
import importlib
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager


@contextmanager
def gc_paused(freeze: bool = True) -> Iterator[None]:
    """Pause garbage collection in the block, and then perhaps `freeze` all objects that exist.

    They stay for good, so scanning them wastes time, and makes a fork copy shared memory.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if freeze:
            gc.freeze()
        if was_enabled:
            gc.enable()


def load_numba() -> None:
    """Load numba without SciPy's linalg and cffi, which it would import but no kernel uses."""
    with _Hidden("scipy.linalg"), _Hidden("cffi"):
        importlib.import_module("numba.core.typing.cffi_utils")
        importlib.import_module("numba.np.arraymath")


def load_pyarrow() -> None:
    """Load pyarrow without pandas, which its first array would import to test for a Series."""
    with _Hidden("pandas"):
        importlib.import_module("pyarrow").array([])


@contextmanager
def making_colour_table() -> Iterator[None]:
    """Build OpenCV's CIELAB table in a thread during the block, rather than on first use."""
    import cv2
    import numpy as np

    pixel = np.zeros((1, 1, 3), np.float32)
    with ThreadPoolExecutor(1) as beside:
        beside.submit(cv2.cvtColor, pixel, cv2.COLOR_RGB2Lab)
        yield


class _Hidden:
    """A context in which a module seems not to be installed. numba and pyarrow allow for that."""

    def __init__(self, module: str) -> None:
        self.module = module

    def find_spec(self, name: str, *_: object) -> None:
        if name == self.module:
            raise ModuleNotFoundError(name=name)

    def __enter__(self) -> None:
        sys.meta_path.insert(0, self)

    def __exit__(self, *_: object) -> None:
        sys.meta_path.remove(self)
