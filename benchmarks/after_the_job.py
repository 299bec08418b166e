"""What exports and learning cost on full-size photographs, beside the job that outlined them."""

import shutil
import tempfile
from pathlib import Path

from benchmarks import workload
from benchmarks.common import measure, parser
from benchmarks.workload import IMAGES, WORKERS
from sled_dask._util.choosing import sample_evenly

EXAMPLES = 50
#: The full-size archive repeats six photographs, and copies count as one example.
LEARNED_FROM = "isic2016-train"
DESTINATIONS = {
    "measurements": "m.parquet",
    "crops": "crops",
    "masks": "masks",
    "coco": "c.json",
    "coco-polygons": "p.json",
    "yolo": "yolo",
}


def learned_model(folder: Path, scratch: Path) -> Path:
    out, examples, model = scratch / "taught", scratch / "examples", scratch / "a.model"
    measure(folder, "--out", out, "--workers", WORKERS)
    examples.mkdir()
    for mask in sample_evenly(sorted((folder / "masks").iterdir()), EXAMPLES):
        shutil.copy(mask, examples)
    run = measure(out, "--examples", examples, "--to", model, "--workers", WORKERS, verb="learn")
    memory = sum(use.peak_mb for use in (run.main, *run.workers))
    print(f"learning: {run.seconds:.0f} s, and {memory:.0f} MB in all processes", flush=True)
    return model


def main() -> None:
    data = parser(__doc__).parse_args().data
    job = workload.arguments(data)
    with tempfile.TemporaryDirectory() as name:
        out = Path(name, "out")
        base = measure(*job, "--out", out).seconds
        print(f"the job: {1000 * base * WORKERS / IMAGES:.0f} core-ms an image")
        for kind, to in DESTINATIONS.items():
            flags = ("--format", kind, "--to", Path(name, to), "--workers", WORKERS)
            seconds = measure(out, *flags, verb="export").seconds
            print(f"{kind}: {seconds / base:.2f} times", flush=True)
        model = learned_model(data / LEARNED_FROM, Path(name))
        run = measure(*job, "--out", Path(name, "learned"), "--learned", model)
        peak = max(run.workers).peak_mb
        print(f"the learned job: {run.seconds / base:.2f} times, and {peak:.0f} MB a worker")


if __name__ == "__main__":
    main()
