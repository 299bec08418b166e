"""What the kernels gain from vector instructions, against the same code compiled without."""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.common import parser

TURNS = 5
ROUNDS = 20
SUPERPIXELS = 500


def timings(data: Path) -> dict[str, float]:
    """The least seconds of each step. numba is imported only now, with this process's settings."""
    from benchmarks.workload import originals
    from sled_dask import Settings
    from sled_dask.cluster.tasks import use_one_thread
    from sled_dask.io.decoding import photo_for
    from sled_dask.masks.png import decode_grey
    from sled_dask.method.prepare import prepare
    from sled_dask.method.scale import superpixel_graph
    from sled_dask.method.scale.superpixels import find_superpixels
    from sled_dask.method.segment import segment_scale

    use_one_thread()
    settings = Settings()
    case = originals(data)[0]
    photo, truth = case.photo, case.truth
    assert truth
    png = truth.open().read()
    image = prepare(photo_for(photo, settings).pixels, settings)
    superpixels = find_superpixels(image, SUPERPIXELS, settings)
    steps: dict[str, Callable[[], object]] = {
        "superpixels": lambda: find_superpixels(image, SUPERPIXELS, settings),
        "graph": lambda: superpixel_graph(superpixels, settings),
        "a whole scale": lambda: segment_scale(image, SUPERPIXELS, settings),
        "decoding a truth": lambda: decode_grey(png),
    }
    return {name: min(_seconds(step) for _ in range(ROUNDS)) for name, step in steps.items()}


def _seconds(step: Callable[[], object]) -> float:
    start = time.perf_counter()
    step()
    return time.perf_counter() - start


def compiled(data: Path, caches: Path, in_vectors: bool) -> dict[str, float]:
    flag = str(int(in_vectors))
    os.environ |= {"SLED_CACHE": str(caches / flag), "NUMBA_LOOP_VECTORIZE": flag}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(timings, data).result()


def main() -> None:
    data = parser(__doc__).parse_args().data
    with tempfile.TemporaryDirectory() as caches:
        # They take turns, since the machine's pace drifts.
        turns = [
            [compiled(data, Path(caches), flag) for flag in (False, True)] for _ in range(TURNS)
        ]
    for name in turns[0][0]:
        plain = min(without[name] for without, _ in turns)
        quick = min(with_vectors[name] for _, with_vectors in turns)
        print(f"{name:20}{1000 * quick:5.2f} ms, {plain / quick:.1f} times quicker")


if __name__ == "__main__":
    main()
