"""Training-free skin lesion segmentation. For research, not diagnosis.

The names in `__all__` are the public interface; the modules behind them are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sled_dask._util.errors import ClusterError, ImageError, OutputError, SledError, UsageError
from sled_dask.method.settings import Settings

if TYPE_CHECKING:
    from sled_dask.commands.run import run_job
    from sled_dask.commands.segment import segment
    from sled_dask.method.scale import ScaleResult
    from sled_dask.method.segment import Result
    from sled_dask.scoring.summary import Summary

__version__ = "0.4.0"
__all__ = [
    "ClusterError",
    "ImageError",
    "OutputError",
    "Result",
    "ScaleResult",
    "Settings",
    "SledError",
    "Summary",
    "UsageError",
    "run_job",
    "segment",
]

# Imported on first use, so that `--help` needs no numba and `segment` needs no Dask.
_HOMES = {
    "Result": "method.segment",
    "ScaleResult": "method.scale",
    "Summary": "scoring.summary",
    "run_job": "commands.run",
    "segment": "commands.segment",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sled_dask' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sled_dask.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
