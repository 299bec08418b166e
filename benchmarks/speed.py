"""The whole command against the plain library version, with stages, floor and memory."""

import cProfile
import pstats
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image
from skimage.segmentation import slic
from sklearn.ensemble import IsolationForest

from benchmarks.common import measure, parser, repeated
from sled_dask import Settings, segment
from sled_dask.cluster.threads import use_one_thread
from sled_dask.inputs.decode import read_photo
from sled_dask.inputs.discover import Case, discover
from sled_dask.inputs.truth import read_mask
from sled_dask.method.scale.superpixels import describe
from sled_dask.outputs.masks import write_mask

WORKERS = 2
ROUNDS = 3
STAGES = {
    "preprocessing": ["prepare"],
    "SLIC and superpixel means": ["find_superpixels"],
    "graph": ["build_graph"],
    "entropy": ["minimise_entropy"],
    "bisection": ["bisect"],
    "forest": ["outlier_scores"],
    "fusion and outline": ["fuse", "outline", "to_input_size"],
    "confidence": ["confidence"],
}


def seconds_each(work: Callable[[Any], object], items: Sequence[Any]) -> float:
    work(items[0])  # Loading code is not part of the cost.
    start = time.perf_counter()
    for item in items:
        work(item)
    return (time.perf_counter() - start) / len(items)


def plain_library_version(rgb: np.ndarray) -> None:
    """Only scikit-image's SLIC and scikit-learn's forest, at 11 scales and 768x560."""
    rgb = cv2.resize(rgb, (768, 560))
    for scale in Settings.preset("paper").scales:
        colours = describe(slic(rgb, scale, start_label=0).astype(np.int16), rgb).colours
        healthy = colours[:, 2] >= np.percentile(colours[:, 2], 30)
        IsolationForest(random_state=0).fit(colours[healthy]).score_samples(colours)


def whole_job(folder: Path, scratch: Path) -> None:
    cases = discover([folder]).cases
    few = [read_photo(case.image).pixels for case in cases[:: len(cases) // 3][:3]]
    # Each round times everything, and medians are taken, since a machine's pace drifts.
    rounds = []
    for _ in range(ROUNDS):
        plain = seconds_each(plain_library_version, few)
        two, one = (
            measure(folder, "--out", scratch / "job", "--overwrite", "--workers", n)
            for n in (WORKERS, 1)
        )
        loop = seconds_each(lambda case: segment(read_photo(case.image).pixels), cases)
        rounds.append((plain, two.seconds * WORKERS / len(cases), loop, one.seconds / two.seconds))
    baseline, cost, loop, gain = np.median(rounds, axis=0)
    print(f"baseline                 {baseline:7.3f} core-s an image")
    print(f"whole command            {cost:7.3f} core-s an image: {baseline / cost:.0f}x")
    print(f"loop over segment()      {loop:7.3f}; the command adds {cost - loop:.3f}")
    print(f"two workers against one  {gain:7.2f}x")
    print(
        f"peak memory              worker {max(two.workers).peak_mb:.0f} MB, client and scheduler "
        f"{two.main.peak_mb:.0f} MB"
    )


def stages(cases: Sequence[Case], scratch: Path) -> None:
    photos = [read_photo(case.image).pixels for case in cases]
    masks: list[np.ndarray] = []
    with cProfile.Profile() as profile:
        masks.extend(segment(photo).mask for photo in photos)
    calls = pstats.Stats(profile).stats  # type: ignore[attr-defined]
    times = {name: each[3] for (file, _, name), each in calls.items() if "sled_dask" in file}
    for stage, functions in STAGES.items():
        print(f"  {stage:27}{1000 * sum(times[name] for name in functions) / len(cases):5.1f} ms")
    decoding = seconds_each(lambda case: read_photo(case.image), cases)
    writing = seconds_each(lambda mask: write_mask(scratch / "floor", "image", mask), masks)
    print(
        f"floor                    {decoding + writing:7.4f} core-s: decoding {decoding:.4f}, "
        f"mask {writing:.4f}"
    )


def resized(
    cases: Sequence[Case], folder: Path, width: int, height: int
) -> list[tuple[Path, Path]]:
    folder.mkdir()
    pairs = [(folder / f"{case.image_id}.jpg", folder / f"{case.image_id}.png") for case in cases]
    for case, (image, truth) in zip(cases, pairs, strict=True):
        assert case.truth
        Image.fromarray(read_photo(case.image).pixels).resize((width, height)).save(
            image, quality=95
        )
        Image.fromarray(read_mask(case.truth)).resize((width, height)).convert("L").save(truth)
    return pairs


def large_photographs(archives: Path, scratch: Path) -> None:
    cases = discover(sorted(archives.glob("ISIC-2017*.zip"))).cases
    sizes: list[Sequence[tuple[object, object]]] = [
        [(case.image, case.truth) for case in cases],
        resized(cases, scratch / "small", 768, 512),
    ]
    # A small job's difference is of the size of start-up's jitter, so it needs more rounds.
    for count, rounds in ((len(cases), 5 * ROUNDS), (60, ROUNDS)):
        lists = [repeated(scratch / f"{n}.csv", pairs, count) for n, pairs in enumerate(sizes)]
        flags = ("--out", scratch / "sizes", "--overwrite", "--workers", WORKERS)
        large, reduced = np.median(
            [[measure(each, *flags).seconds for each in lists] for _ in range(rounds)], axis=0
        )
        print(
            f"full size, {count:3} images    {(large - reduced) * WORKERS / count:7.3f} core-s "
            "more an image"
        )
    huge = repeated(scratch / "list.csv", resized(cases[:2], scratch / "huge", 6720, 4480), 192)
    run = measure(huge, "--out", scratch / "30", "--workers", 1, "--block-size", 192)
    print(
        f"30 megapixels            worker {max(run.workers).peak_mb:.0f} MB, in the largest block"
    )


def start_up(image: object, scratch: Path) -> None:
    print(f"--help                   {measure('--help').seconds:7.2f} s")
    print(f"one image                {measure(image, '--out', scratch / 'single').seconds:7.2f} s")


def main() -> None:
    data = parser(__doc__).parse_args().data
    use_one_thread()
    cases = discover([data / "isic2016-train"]).cases
    segment(read_photo(cases[0].image).pixels)  # warms the kernel cache
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "floor" / ".sled").mkdir(parents=True)
        whole_job(data / "isic2016-train", scratch)
        stages(cases[::6], scratch)
        large_photographs(data / "archives", scratch)
        start_up(cases[0].image, scratch)


if __name__ == "__main__":
    main()
