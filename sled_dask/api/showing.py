"""Show what was found: compare runs, rebuild a report, or explain one outline."""

import functools
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from sled_dask._util.display import Display
from sled_dask._util.errors import ImageError, SledError, UsageError
from sled_dask._util.messages import printable
from sled_dask.api.keywords import Method, OnePath, Paths, path_of, paths_of, settings_of
from sled_dask.io.layout import REPORT, TABLE


def compare(
    outs: Paths,
    *,
    format: Literal["text", "markdown", "csv", "latex"] = "text",
    names: Iterable[str] = (),
    figure: OnePath | None = None,
    by: str | None = None,
    group: str | None = None,
) -> None:
    """Set runs side by side, as in the paper's tables.

    Parameters
    ----------
    outs : iterable of paths
        Folders of runs, of evaluate or of sweeps. The first of each data set is its reference.
    format : str
        That of the table.
    names : iterable of str, optional
        The rows' names, as in A,B. By default, they name the methods.
    figure : path, optional
        A PNG or PDF, to draw the images on which the methods differ most.
    by : str, optional
        A column, for each value of which the figures are shown.
    group : str, optional
        A column, such as of patients, whose values are resampled for the intervals.
    """
    from sled_dask.scoring.compare import data_sets, folders_in
    from sled_dask.scoring.comparison import Comparison, row_names

    folders = list(dict.fromkeys(one for out in paths_of(outs) for one in folders_in(out)))
    given = [names] if isinstance(names, str) else list(names)
    given = (
        [name.strip() for name in given[0].split(",")] if len(given) == 1 < len(folders) else given
    )
    sets = data_sets(folders, by, group)
    comparison, display = Comparison(sets, row_names(folders, sets, given)), Display()
    table = comparison.for_programs() if format == "csv" else comparison.for_reading()
    if figure:
        from sled_dask.report.figures import save_figure
        from sled_dask.report.side_by_side import figure_of

        save_figure(
            figure_of(comparison), path_of(figure), functools.partial(print, file=sys.stderr)
        )
    display.say(getattr(table, format)().rstrip("\n"))


def report(out: OnePath, *, by: str | None = None, group: str | None = None) -> None:
    """Write a run's report.html again, with its review as it now stands.

    Parameters
    ----------
    out : path
        The output folder of a run, or of evaluate.
    by : str, optional
        A column, for each value of which the figures are shown.
    group : str, optional
        A column, such as of patients, whose values are resampled for the intervals.
    """
    from sled_dask.report.page import write_report
    from sled_dask.review.status import Review, review_lines
    from sled_dask.scoring.evaluated import open_scores

    run = open_scores(out := path_of(out))
    if (unfinished := run.why_unfinished()) and not (out / TABLE).exists():
        raise SledError(f"{out} has no table to report on yet. {unfinished}")
    progress = Review(run).progress()
    figures = write_report(run, progress, by=by, group=group)
    Display().say("\n".join([*review_lines(progress), f"{figures}Report: {out / REPORT}"]))


def explain(
    image: str | None = None, *, out: OnePath | None = None, settings: Method = None
) -> None:
    """Draw why an image gets its outline.

    Parameters
    ----------
    image : str, optional
        A file, or CONTAINER::MEMBER. The default is a synthetic picture.
    out : path, optional
        A PNG, JPEG, PDF or SVG. The default is <name>_explained.png.
    """
    from sled_dask.dataset.synthetic import synthetic_lesion
    from sled_dask.io.decoding import photo_for
    from sled_dask.io.location import Location
    from sled_dask.method.segment import COMPILING_NOTICE, compile_kernels
    from sled_dask.report.explain import figure_of_steps
    from sled_dask.report.figures import save_figure

    display, settings = Display(), settings_of(settings)
    place = Location.parse(image or "synthetic")
    out = path_of(out or f"{place.stem}_explained.png")
    if image and not Path(place.path).exists():
        raise UsageError(f"{place.path}: no such file")
    if image and out.resolve() == Path(image).resolve():
        raise UsageError(f"{out}: the figure would replace the image; choose another --out")
    pixels = photo_for(place, settings).pixels if image else synthetic_lesion(1)[0]
    title = printable(place.stem) if image else "A synthetic picture, not skin"
    compile_kernels(announce=lambda: display.say(COMPILING_NOTICE))
    try:
        save_figure(figure_of_steps(pixels, settings, title), out, display.say)
    except ImageError as error:
        raise ImageError(f"{image}: {error}") from error
    display.say(f"Figure: {out}")
