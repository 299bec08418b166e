"""The methods that the paper compares SLED with (Section IV-A).

Each is a function that fits `Baseline`, under its method's name, and is imported on first use.
"""

import importlib
import importlib.util
from collections.abc import Callable

import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask.method.prepare import Prepared
from sled_dask.method.scale import ScaleResult
from sled_dask.method.settings import Settings

#: Takes the picture and a scale. The result's labels may be any division of the pixels: a method
#: without superpixels ignores the scale, and gives its clusters, or just skin and lesion.
Baseline = Callable[[Prepared, int, Settings, np.random.Generator], ScaleResult]
LEVELS = 64


def baseline(method: str) -> Baseline:
    """Import the baseline of that name."""
    name = method.replace("-", "_")
    module = "clustering" if name in ("kmeans", "ncut", "specwrsc") else name
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)


def why_unavailable(method: str) -> str | None:
    """Say how to install what `method` needs; None if nothing is missing."""
    if method == "sgscn" and not importlib.util.find_spec("jax"):
        return "method sgscn needs JAX; in the checkout: pip install --prefer-binary '.[neural]'"
    return None


def check_ready(settings: Settings) -> None:
    """Raise `UsageError` now for what would fail on every image."""
    if reason := why_unavailable(settings.method):
        raise UsageError(reason)
    if settings.method == "onnx":
        importlib.import_module(f"{__name__}.onnx").check_network(settings)


def as_result(chances: np.ndarray, scale: int) -> ScaleResult:
    """Wrap a mask, or a map of probabilities (lesion above 0.5), as one scale's result."""
    labels = (np.ceil(chances * np.float32(LEVELS)) - 1).clip(0, LEVELS - 1).astype(np.int16)
    scores = ((np.arange(LEVELS) + 0.5) / LEVELS).astype(np.float32)
    return ScaleResult(
        scale, labels, (scores > 0.5).astype(np.int16), scores > 0.5, scores, float(chances.var())
    )
