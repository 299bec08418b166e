"""The whole job, beside the floor and the plain library version; memory and start-up."""

import cProfile
import pstats
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks import workload
from benchmarks.common import ROUNDS, measure, parser, repeated
from benchmarks.workload import IMAGES, WORKERS
from sled_dask import segment
from sled_dask.cluster.tasks import use_one_thread
from sled_dask.dataset.case import Case
from sled_dask.dataset.discovery import discover
from sled_dask.io.decoding import read_photo
from sled_dask.labels.raster import read_mask
from sled_dask.masks.morphology import jaccard
from sled_dask.pipeline.plan import LARGEST_USUAL_BLOCK
from sled_dask.store.table import StoredTable

PARTS = ("headline", "libraries", "memory", "start")
TASKS = ("prepare", "scales", "fuse")
#: With scikit-image's SLIC and scikit-learn's forest: how many images to take, and the flags.
LIBRARY_VERSIONS = {
    "libraries": (100, ("--backend", "scikit")),
    "libraries, the paper's sizes": (6, ("--backend", "scikit", "--preset", "paper")),
}
STAGES = {
    "reading and decoding": "photo_for",
    "preparation": "prepare",
    "SLIC and superpixel means": "find_superpixels",
    "graph": "build_graph",
    "entropy": "minimise_entropy",
    "forests": "outlier_scores",
    "saliency maps, with their forest": "saliency_maps",
    "fusion, vote and border": "outline_by_vote",
    "enlarging": "to_input_size",
}


def headline(data: Path, scratch: Path) -> None:
    """The floor is timed around each job, since the machine's pace drifts."""
    job = workload.arguments(data)
    cases = workload.originals(data)
    costs = []
    floors = [workload.floors(cases)]
    for number in range(ROUNDS):
        out = scratch / f"headline-{number}"
        costs.append(measure(*job, "--out", out).seconds * WORKERS / IMAGES)
        floors.append(workload.floors(cases))
    cost = np.median(costs)
    print(f"{IMAGES:,} full-size photographs: {1000 * cost:.0f} core-ms an image")
    for title, times in zip(("alone", "on all cores"), np.transpose(floors), strict=True):
        around = (times[:-1] + times[1:]) / 2
        ratios = np.sort(costs / around).round(2)
        print(f"  to the floor {title} ({1000 * np.median(around):.0f} ms): {ratios} times")
    rows = list(StoredTable(out).rows())
    tasks = {task: np.mean([row[f"{task}_seconds"] for row in rows]) for task in TASKS}
    for task, seconds in (tasks | {"all else": costs[-1] - sum(tasks.values())}).items():
        print(f"  {task:36}{100 * seconds / costs[-1]:5.0f} %")


def against_libraries(title: str, job: Sequence[object], count: int, scratch: Path) -> None:
    """The variants take turns."""
    variants = {"default": (count, ()), **LIBRARY_VERSIONS}
    seconds: dict[str, list[float]] = {name: [] for name in variants}
    for _ in range(ROUNDS):
        for name, (limit, flags) in variants.items():
            run = measure(*job, "--out", tempfile.mkdtemp(dir=scratch), "--limit", limit, *flags)
            seconds[name].append(run.seconds * WORKERS / limit)
    print(title)
    for name, rounds in seconds.items():
        ratio = np.median(np.divide(rounds, seconds["default"]))
        print(f"  {name}: {1000 * np.median(rounds):.0f} core-ms an image, {ratio:.1f} times")


def stages(cases: Sequence[Case]) -> None:
    with cProfile.Profile() as profile:
        masks = [segment(str(case.photo)).mask for case in cases]
    calls = pstats.Stats(profile).stats  # type: ignore[attr-defined]
    times = {name: entry[3] for (file, _, name), entry in calls.items() if "sled_dask" in file}
    for stage, function in STAGES.items():
        print(f"  {stage:36}{1000 * times[function] / len(cases):5.1f} ms")
    whole = (segment(read_photo(case.photo).pixels).mask for case in cases)
    agreement = np.mean([jaccard(a, b) for a, b in zip(masks, whole, strict=True)])
    print(f"  segment(array) against segment(path): mean Jaccard {agreement:.3f}")


def thirty_megapixels(cases: Sequence[Case], scratch: Path) -> None:
    pairs = [(scratch / f"{case.image_id}.jpg", scratch / f"{case.image_id}.png") for case in cases]
    for case, (image, truth) in zip(cases, pairs, strict=True):
        assert case.truth
        Image.fromarray(read_photo(case.photo).pixels).resize((6720, 4480)).save(image, quality=95)
        Image.fromarray(read_mask(case.truth)).resize((6720, 4480)).convert("L").save(truth)
    huge = repeated(scratch / "huge.csv", pairs, 1000)
    block = LARGEST_USUAL_BLOCK
    flags = ("--workers", WORKERS, "--limit", 2 * WORKERS * block, "--block-size", block)
    run = measure(huge, "--out", scratch / "30", *flags)
    print(f"30 megapixels, in blocks of {block}: worker {max(run.workers).peak_mb:.0f} MB")


def start_up(case: Case, scratch: Path) -> None:
    print(f"--help {measure('--help').seconds:.2f} s")
    runs = [measure(case.photo, "--out", scratch / f"one-{number}") for number in range(9)]
    print(f"one image {np.median([run.seconds for run in runs]):.2f} s")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    given = arguments.parse_args()
    use_one_thread()
    large = workload.originals(given.data)
    folder = given.data / "isic2016-train"
    small = discover([folder]).cases
    segment(large[0].source)  # This fills the kernel cache.
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if "headline" in given.only:
            headline(given.data, scratch)
            stages(large)
        if "libraries" in given.only:
            against_libraries("full size", workload.arguments(given.data), 300, scratch)
            against_libraries(folder.name, (folder, "--workers", WORKERS), len(small), scratch)
        if "memory" in given.only:
            thirty_megapixels(large[:2], scratch)
        if "start" in given.only:
            start_up(small[0], scratch)


if __name__ == "__main__":
    main()
