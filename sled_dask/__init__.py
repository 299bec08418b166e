"""Skin lesion segmentation without labels from you. For research, not diagnosis.

The names in `__all__` are the public interface; the modules behind them are not.
"""

import lazy_loader

__version__ = "0.5.0"

# `__init__.pyi` lists the names. Each is imported on first use, so that `--help` needs no numba,
# and `segment` and `open_run` no Dask.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
