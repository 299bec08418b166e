"""Saving figures, without a screen and without pyplot's global state."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from sled_dask._util.errors import UsageError
from sled_dask._util.replacing import Say, replace_file

FORMATS = ("png", "jpg", "jpeg", "pdf", "svg")


def save_figure(figure: Figure, path: Path, say: Say) -> None:
    kind = path.suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise UsageError(f"{path}: a figure's name must end in one of {', '.join(FORMATS)}")
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=100)
    replace_file(path, content.getvalue(), say)
