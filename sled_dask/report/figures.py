"""Save figures without a screen, and draw the table and the plot that end a sweep."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sled_dask._util.errors import UsageError
from sled_dask._util.replacing import Say, replace_file
from sled_dask.io.layout import SWEEP_PLOT, SWEEP_TABLE
from sled_dask.scoring.compare import data_sets
from sled_dask.scoring.comparison import Comparison, row_names
from sled_dask.scoring.intervals import estimate_of
from sled_dask.scoring.tables import TextTable, formatted
from sled_dask.store.table import StoredTable

FORMATS = ("png", "jpg", "jpeg", "pdf", "svg")


def save_figure(figure: Figure, path: Path, say: Say) -> None:
    kind = path.suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise UsageError(f"{path}: a figure's name must end in one of {', '.join(FORMATS)}")
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=100)
    replace_file(path, content.getvalue(), say)


def conclude_sweep(
    out: Path, variants: Mapping[str, Mapping[str, Any]], has_truth: bool, say: Say
) -> None:
    """Write a sweep's table and plot. `variants` gives the swept settings by folder in `out`."""
    if has_truth:
        folders = {out / name: name for name in variants}
        sets = data_sets(list(folders))
        runs = [run for one in sets for run in one.runs]
        values = {folders[run.out]: run.scores.estimate("jaccard") for run in runs}
        table = Comparison(sets, folders).for_programs()
        shown = [Comparison(sets, row_names(list(folders), sets)).for_reading()]
        measure = "Mean agreement (Jaccard), %" if runs[0].about.is_agreement else "Mean Jaccard, %"
    else:
        values = {
            name: estimate_of([cell or 0.0 for cell in StoredTable(out / name).cells("confidence")])
            for name in variants
        }
        measure = "Mean confidence"
        rows = [[name, f"{one.mean:.3f}", one.bracketed(unit=1)] for name, one in values.items()]
        table = TextTable(
            ["Run", measure, "Interval"], rows, "There is no truth, so this is not accuracy."
        )
        shown = [table]
    replace_file(out / SWEEP_TABLE, table.csv().encode(), say)
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    unit = 100 if has_truth else 1
    points = {name: unit * np.array(one, float) for name, one in values.items()}
    _plot(figure.subplots(), variants, points, f"{measure} (95 % interval)")
    save_figure(figure, out / SWEEP_PLOT, say)
    say(f"\n{formatted(shown)}Table: {out / SWEEP_TABLE}\nPlot:  {out / SWEEP_PLOT}")


def _plot(
    axes: Axes,
    variants: Mapping[str, Mapping[str, Any]],
    values: Mapping[str, np.ndarray],
    measure: str,
) -> None:
    """Plot curves over the numeric setting with the most values, or else a row for each run.

    Each of `values` is a mean and the two ends of its interval.
    """
    axes.grid(alpha=0.3)
    key = _numeric_key(variants)
    if key is None:
        means, errors = _means_and_errors(list(values.values()))
        axes.errorbar(means, list(values), xerr=errors, fmt="o", capsize=3)
        axes.invert_yaxis()
        axes.set_xlabel(measure)
        return
    curves: dict[str, dict[float, np.ndarray]] = {}
    for name, changes in variants.items():
        if _is_number(changes.get(key)):
            others = ", ".join(
                f"{other}={value}" for other, value in changes.items() if other != key
            )
            curves.setdefault(others or key, {})[changes[key]] = values[name]
        else:
            axes.axhline(values[name][0], color="0.3", linestyle="--", label=name)
    for label, points in curves.items():
        means, errors = _means_and_errors([points[x] for x in sorted(points)])
        axes.errorbar(sorted(points), means, yerr=errors, fmt="o-", capsize=3, label=label)
    axes.set(xlabel=key, ylabel=measure)
    axes.legend()


def _numeric_key(variants: Mapping[str, Mapping[str, Any]]) -> str | None:
    numbers: dict[str, set[float]] = {}
    for changes in variants.values():
        for key, value in changes.items():
            if _is_number(value):
                numbers.setdefault(key, set()).add(value)
    return max(
        (key for key in numbers if len(numbers[key]) > 1),
        key=lambda key: len(numbers[key]),
        default=None,
    )


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _means_and_errors(estimates: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    means, *ends = np.transpose(estimates)
    return means, np.abs(np.subtract(ends, means))
