"""A quicker start for the processes that are ours alone. Most of it is importing libraries."""

import gc
import importlib
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager


@contextmanager
def uncollected() -> Iterator[None]:
    """What is made here stays for good, so looking for garbage in it only takes time.

    In a forked worker that would also copy what all workers share.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def load_numba() -> None:
    """Before its first kernel it would import libraries that ours do not use."""
    with _Hidden("scipy.linalg"), _Hidden("cffi"):
        importlib.import_module("numba.core.typing.cffi_utils")
        importlib.import_module("numba.np.arraymath")


def load_pyarrow() -> None:
    """Before its first array it would import pandas, only to see whether it was given a Series."""
    with _Hidden("pandas"):
        importlib.import_module("pyarrow").array([])


@contextmanager
def making_colour_table() -> Iterator[None]:
    """OpenCV makes its table for CIELAB on first use, which another core can do meanwhile."""
    import cv2
    import numpy as np

    pixel = np.zeros((1, 1, 3), np.float32)
    with ThreadPoolExecutor(1) as beside:
        beside.submit(cv2.cvtColor, pixel, cv2.COLOR_RGB2Lab)
        yield


class _Hidden:
    """Meanwhile a module seems not to be installed, which both libraries allow for."""

    def __init__(self, module: str) -> None:
        self.module = module

    def find_spec(self, name: str, *_: object) -> None:
        if name == self.module:
            raise ModuleNotFoundError(name=name)

    def __enter__(self) -> None:
        sys.meta_path.insert(0, self)

    def __exit__(self, *_: object) -> None:
        sys.meta_path.remove(self)
