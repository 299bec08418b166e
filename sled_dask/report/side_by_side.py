"""The paper's figure: images in rows, with the photograph, the truth and each method in columns."""

import textwrap
from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sled_dask._util.errors import SledError
from sled_dask.masks.spans import Spans
from sled_dask.method.prepare.pixels import shrunk
from sled_dask.report.overlay import PREDICTION, TRUTH, draw_outline
from sled_dask.scoring.compare import DataSet
from sled_dask.scoring.comparison import MOST_DIFFERENT, Comparison
from sled_dask.scoring.evaluated import EvaluatedRun, open_scores
from sled_dask.store.run import StoredRun

SIDE = 480
#: The width of a picture, in inches.
CELL = 2.4


def figure_of(comparison: Comparison) -> Figure:
    """Draw the images on which the methods differ most, or else the first."""
    first = comparison.sets[0]
    usual = [(first, at) for at in range(len(first.runs[0].rows))[:MOST_DIFFERENT]]
    images = comparison.most_different() or usual
    runs = {out: open_scores(out) for out in comparison.names}
    methods = list(
        dict.fromkeys(comparison.names[run.out] for one, _ in images for run in one.runs)
    )
    columns = ["Photograph", "Truth", *methods]
    figure = Figure((CELL * len(columns), 0.87 * CELL * len(images) + 0.5), layout="constrained")
    grid = figure.subplots(len(images), len(columns), squeeze=False)
    for axes in grid.flat:
        axes.set(xticks=[], yticks=[], frame_on=False)
    for axes, title in zip(grid[0], columns, strict=True):
        axes.set_title(textwrap.fill(title, 24), parse_math=False)
    for row, (one, at) in zip(grid, images, strict=True):
        cells = {run.out: row[2 + methods.index(comparison.names[run.out])] for run in one.runs}
        row[0].set_ylabel(textwrap.fill(one.runs[0].rows[at]["image_id"], 22), parse_math=False)
        photo = _draw_truth(row[0], row[1], one, at, runs)
        for run in one.runs:
            stored, cell, jaccard = runs[run.out], cells[run.out], run.rows[at]["jaccard"]
            what = "Agreement" if run.about.is_agreement else "Jaccard"
            cell.set_xlabel("Failed" if jaccard is None else f"{what} {100 * jaccard:.1f}")
            with suppress(SledError):  # Its cell stays empty.
                _draw(cell, photo, stored.automatic_mask(stored.image_of(run.rows[at])), PREDICTION)
    return figure


def _draw_truth(
    plain: Axes, outlined: Axes, one: DataSet, at: int, runs: dict[Path, StoredRun]
) -> np.ndarray | None:
    """Draw the photograph and the truth from the first run that has both. Return the picture."""
    for run in sorted(one.runs, key=lambda run: isinstance(runs[run.out], EvaluatedRun)):
        stored = runs[run.out]
        image = stored.image_of(run.rows[at])
        with suppress(SledError):
            pixels, shape, tag, _ = stored.backdrop(image, SIDE)
            picture = shrunk(pixels, SIDE)
            _draw(outlined, picture, stored.truth(image, shape, tag), TRUTH)
            plain.imshow(picture)
            return picture
    plain.set_xlabel("Out of reach")
    return None


def _draw(
    axes: Axes, picture: np.ndarray | None, mask: np.ndarray, colour: tuple[int, int, int]
) -> None:
    if picture is None:
        axes.imshow(mask, "gray", vmin=0, vmax=1)
        return
    drawn = picture.copy()
    draw_outline(drawn, Spans.of(mask), colour)
    axes.imshow(drawn)
