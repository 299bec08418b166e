"""The accuracy table, the ablation, confidence, and accuracy by lesion size and skin lightness."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from distributed import Client
from sklearn.metrics import roc_auc_score

from benchmarks.common import parser
from sled_dask import Settings, run_job
from sled_dask.cluster.local import local_worker_count, local_workers
from sled_dask.cluster.options import ClusterOptions
from sled_dask.evaluation.compare import ABBREVIATIONS, JACCARD, interval_text
from sled_dask.evaluation.metrics import JACCARD_THRESHOLD, scores_of
from sled_dask.evaluation.tables import Table
from sled_dask.inputs.decode import read_photo
from sled_dask.inputs.location import Location
from sled_dask.inputs.truth import read_mask
from sled_dask.method.prepare.colour import to_lab
from sled_dask.method.prepare.field import field_of_view
from sled_dask.method.settings import ADDED_STEPS
from sled_dask.method.support.shapes import dilate
from sled_dask.outputs.table import Row, read_table

TUNING = ("isic2016-train", "isic2017-train")
REPORT_ONLY = ("isic2017-val", "ph2")
ABLATIONS = {f"without {step}": Settings.preset(**{step: False}) for step in ADDED_STEPS} | {
    "without any of them": Settings.preset(**dict.fromkeys(ADDED_STEPS, False)),
    "with 11 scales, 384x280, 100 trees": Settings.preset(
        scales="200:700:50", width=384, height=280, trees=100, subsample=256, slic_iterations=5
    ),
}


class Bench:
    """Runs jobs on one cluster. They resume, so asking again costs little."""

    def __init__(self, data: Path, out: Path, client: Client) -> None:
        self.data, self.out, self.client = data, out, client
        self.tables: dict[Path, list[Row]] = {}

    def rows(self, names: Sequence[str], variant: str = "default") -> list[Row]:
        settings = ABLATIONS.get(variant) or Settings.preset(variant)
        outs = [self.out / variant.replace(" ", "-") / name for name in names]
        for name, out in zip(names, outs, strict=True):
            if out not in self.tables:
                run_job(self.data / name, out, settings=settings, client=self.client)
                self.tables[out] = read_table(out)
        return [row for out in outs for row in self.tables[out]]


def jaccards(rows: Sequence[Row]) -> np.ndarray:
    return 100 * scores_of(rows)[:, JACCARD]


def accuracy(bench: Bench) -> Table:
    lines = []
    for name, preset in itertools.product(REPORT_ONLY + TUNING, ("default", "paper")):
        rows = bench.rows([name], preset)
        means = [f"{100 * mean:.1f}" for mean in scores_of(rows).mean(axis=0)]
        lines.append(
            [
                name + " (tuning)" * (name in TUNING),
                str(len(rows)),
                preset,
                *means,
                interval_text(jaccards(rows)),
            ]
        )
    return Table(["Set", "Images", "Preset", *ABBREVIATIONS, "JA interval"], lines)


def ablation(bench: Bench) -> Table:
    lines = []
    for variant in ABLATIONS:
        means = [f"{jaccards(bench.rows([name], variant)).mean():.1f}" for name in TUNING]
        change = jaccards(bench.rows(TUNING, variant)) - jaccards(bench.rows(TUNING))
        lines.append([variant, *means, f"{change.mean():+.2f}", interval_text(change)])
    return Table(["The default", *TUNING, "Change on both", "Paired interval"], lines)


def confidence(bench: Bench) -> Table:
    lines = []
    for (title, names), preset in itertools.product(
        (("report-only", REPORT_ONLY), ("tuning", TUNING)), ("default", "paper")
    ):
        rows = bench.rows(names, preset)
        bad, flagged = (
            jaccards(rows) < 100 * JACCARD_THRESHOLD,
            np.array([row["needs_review"] for row in rows]),
        )
        auc = roc_auc_score(~bad, [row["confidence"] for row in rows])
        shares = (f"{share.mean():.0%}" for share in (bad, flagged, flagged[bad], bad[flagged]))
        lines.append([title, preset, f"{auc:.3f}", *shares])
    return Table(
        ["Sets", "Preset", "AUC", "Failures", "Flagged", "Failures caught", "Flagged that fail"],
        lines,
    )


def size_and_lightness(row: Row) -> tuple[float, float]:
    """The true lesion's share of the picture in percent, and the median L* of the other skin."""
    rgb = cv2.resize(
        read_photo(Location.parse(row["source"])).pixels, (256, 192), interpolation=cv2.INTER_AREA
    )
    truth = read_mask(Location.parse(row["truth_source"]))
    skin = field_of_view(rgb) & ~dilate(cv2.resize(truth.view(np.uint8), (256, 192)) > 0, 3)
    return 100 * truth.mean(), float(np.median(to_lab(rgb)[skin, 0])) if skin.any() else np.nan


def strata(bench: Bench) -> Table:
    groups = [bench.rows(names) for names in (REPORT_ONLY, TUNING)]
    traits = [np.array([size_and_lightness(row) for row in rows]) for rows in groups]
    lines = []
    for column, (title, edges) in enumerate(
        (
            ("lesion area {} to {} %", (0, 2, 10, 30, 60, 100)),
            ("skin L* {} to {}", (0, 50, 60, 70, 80, 100)),
        )
    ):
        for low, high in itertools.pairwise(edges):
            lines.append([title.format(low, high)])
            for rows, trait in zip(groups, traits, strict=True):
                chosen = jaccards(rows)[(trait[:, column] > low) & (trait[:, column] <= high)]
                lines[-1] += [str(len(chosen)), f"{chosen.mean():.1f}" if len(chosen) else ""]
    return Table(["Images with", "Report-only images", "JA", "Tuning images", "JA"], lines)


def main() -> None:
    options = parser(__doc__)
    options.add_argument(
        "--out",
        type=Path,
        default=Path("results-accuracy"),
        help="where the runs are kept; remove it after changing the method",
    )
    arguments = options.parse_args()
    count = local_worker_count(ClusterOptions(), images=100)
    with local_workers(ClusterOptions(), arguments.out.absolute(), count) as workers:
        bench = Bench(arguments.data, arguments.out, workers.client)
        for table in (accuracy, ablation, confidence, strata):
            print(table(bench).markdown(), flush=True)


if __name__ == "__main__":
    main()
