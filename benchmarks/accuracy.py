"""The accuracy table, the ablation, confidence, and accuracy by lesion size and skin lightness."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from distributed import Client
from sklearn.metrics import roc_auc_score

from benchmarks.common import REPORT_ONLY, TUNING, parser
from sled_dask import Settings, run_job
from sled_dask.cluster.local import local_worker_count, local_workers
from sled_dask.cluster.options import ClusterOptions
from sled_dask.io.decoding import read_photo
from sled_dask.io.location import Location
from sled_dask.labels.raster import read_mask
from sled_dask.masks.morphology import dilate
from sled_dask.method.prepare.artefacts import field_of_view
from sled_dask.method.prepare.pixels import to_lab
from sled_dask.method.settings import ADDED_STEPS
from sled_dask.scoring.groups import Scores, group_tables
from sled_dask.scoring.intervals import estimate_of
from sled_dask.scoring.metrics import ABBREVIATIONS, JACCARD_THRESHOLD
from sled_dask.scoring.tables import TextTable
from sled_dask.store.rows import METRICS, Row
from sled_dask.store.table import StoredTable

ABLATIONS = {
    **{f"without {step}": Settings.preset(**{step: False}) for step in ADDED_STEPS},
    "without any added step": Settings.preset(**dict.fromkeys(ADDED_STEPS, False)),
    "with 6 scales, 100 trees": Settings.preset(scales="200:700:100", trees=100, subsample=256),
}
#: The ablation takes one image in so many.
THINNING = 3
DERMOSCOPIC = TUNING[:3]


class Bench:
    """Runs jobs on one cluster. They resume, so asking again costs little."""

    def __init__(self, data: Path, out: Path, client: Client) -> None:
        self.data = data
        self.out = out
        self.client = client
        self.tables: dict[Path, list[Row]] = {}

    def rows(self, names: Sequence[str], variant: str = "default") -> list[Row]:
        settings = ABLATIONS.get(variant) or Settings.preset(variant)
        outs = [self.out / variant.replace(" ", "-") / name for name in names]
        for name, out in zip(names, outs, strict=True):
            if out not in self.tables:
                images = sorted((self.data / name / "images").iterdir())[::THINNING]
                inputs = images if variant in ABLATIONS else self.data / name
                run_job(
                    inputs,
                    out,
                    truth=self.data / name / "masks",
                    metadata=list((self.data / name).glob("diagnoses.csv")),
                    settings=settings,
                    client=self.client,
                )
                self.tables[out] = list(StoredTable(out).rows())
        return [row for out in outs for row in self.tables[out]]


def jaccards(rows: Sequence[Row]) -> np.ndarray:
    return np.array([100 * (row["jaccard"] or 0) for row in rows])


def accuracy(bench: Bench) -> TextTable:
    lines = []
    for name, preset in [
        *((name, "default") for name in REPORT_ONLY + TUNING),
        *((name, "paper") for name in REPORT_ONLY),
    ]:
        rows = bench.rows([name], preset)
        scores = Scores.of(StoredTable.of(rows))
        lines.append(
            [
                name + " (tuning)" * (name in TUNING),
                str(len(rows)),
                preset,
                *scores.means(METRICS, scores.scored()),
                scores.estimate("jaccard").bracketed(),
            ]
        )
    return TextTable(["Set", "Images", "Preset", *ABBREVIATIONS, "JA interval"], lines)


def ablation(bench: Bench) -> TextTable:
    lines = []
    for variant in ABLATIONS:
        changes = [
            jaccards(bench.rows([name], variant)) - jaccards(bench.rows([name]))[::THINNING]
            for name in TUNING
        ]
        means = [f"{column.mean():+.1f}" for column in changes]
        change = np.hstack(changes)
        interval = estimate_of(change / 100, are_differences=True).bracketed()
        lines.append([variant, *means, f"{change.mean():+.2f}", interval])
    return TextTable(["The default", *TUNING, "Change on all", "Paired interval"], lines)


def confidence(bench: Bench) -> TextTable:
    lines = []
    for title, names in {
        "report only": REPORT_ONLY,
        "dermoscopic tuning sets": DERMOSCOPIC,
        "phone-train": TUNING[3:],
    }.items():
        rows = bench.rows(names)
        bad = jaccards(rows) < 100 * JACCARD_THRESHOLD
        flagged = np.array([row["needs_review"] for row in rows])
        auc = roc_auc_score(~bad, [row["confidence"] for row in rows])
        shares = (f"{share.mean():.1%}" for share in (bad, flagged, bad & ~flagged, flagged[bad]))
        lines.append([title, f"{auc:.3f}", *shares])
    return TextTable(
        ["Sets", "AUC", "Fail", "Flagged", "Fail without a flag", "Failures caught"], lines
    )


def diagnoses(bench: Bench) -> TextTable:
    rows = list(bench.rows(["ham-train"]))
    return group_tables(Scores.of(StoredTable.of(rows), "dx"), "dx")[0]


def size_and_lightness(row: Row) -> tuple[float, float]:
    """The true lesion's share of the picture in percent, and the median L* of the other skin."""
    rgb = cv2.resize(
        read_photo(Location.parse(row["source"])).pixels, (256, 192), interpolation=cv2.INTER_AREA
    )
    truth = read_mask(Location.parse(row["truth_source"]))
    skin = field_of_view(rgb) & ~dilate(cv2.resize(truth.view(np.uint8), (256, 192)) > 0, 3)
    return 100 * truth.mean(), float(np.median(to_lab(rgb)[skin, 0])) if skin.any() else np.nan


def strata(bench: Bench) -> TextTable:
    groups = [bench.rows(names) for names in (REPORT_ONLY, DERMOSCOPIC)]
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
    return TextTable(["Images with", "Report-only images", "JA", "Tuning images", "JA"], lines)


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
        for table in (accuracy, diagnoses, confidence, strata, ablation):
            print(table(bench).markdown(), flush=True)


if __name__ == "__main__":
    main()
