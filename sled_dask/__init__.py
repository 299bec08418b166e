"""Training-free skin lesion segmentation. For research, not diagnosis.

The names in `__all__` are the public interface; the modules behind them are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sled_dask._util.errors import ClusterError, ImageError, OutputError, SledError, UsageError
from sled_dask.method.settings import Settings

if TYPE_CHECKING:
    from sled_dask.api.jobs import Summary, evaluate, run_job
    from sled_dask.api.run import Run, open_run
    from sled_dask.api.segment import Result, segment
    from sled_dask.method.scale import ScaleResult

__version__ = "0.5.0"
__all__ = [
    "ClusterError",
    "ImageError",
    "OutputError",
    "Result",
    "Run",
    "ScaleResult",
    "Settings",
    "SledError",
    "Summary",
    "UsageError",
    "evaluate",
    "open_run",
    "run_job",
    "segment",
]

# Imported on first use, so that `--help` needs no numba, and `segment` and `open_run` no Dask.
_HOMES = {
    "Result": "api.segment",
    "Run": "api.run",
    "ScaleResult": "method.scale",
    "Summary": "api.jobs",
    "evaluate": "api.jobs",
    "open_run": "api.run",
    "run_job": "api.jobs",
    "segment": "api.segment",
}

if not TYPE_CHECKING:  # A type checker would take any misspelt name for one of these.

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'sled_dask' has no attribute {name!r}")
        return getattr(importlib.import_module(f"sled_dask.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
