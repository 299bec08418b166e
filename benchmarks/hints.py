"""The accuracy of `segment` with simulated boxes and points."""

import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.common import MOST_IMAGES, REPORT_ONLY, TUNING, parser
from benchmarks.simulated import ROOMS, after_clicks, rough_box
from sled_dask import Settings
from sled_dask.cluster.tasks import use_one_thread
from sled_dask.dataset.case import Case
from sled_dask.dataset.discovery import discover
from sled_dask.io.decoding import photo_for
from sled_dask.labels.raster import read_mask
from sled_dask.masks.morphology import jaccard
from sled_dask.method.hints import guided_mask
from sled_dask.method.hints.given import Hints
from sled_dask.method.segment import analyse, combine
from sled_dask.scoring.tables import TextTable


def outcome(seed: int, case: Case) -> list[float]:
    """The Jaccard unaided, with each kind of box and with clicks; and the clicks."""
    assert case.truth
    settings = Settings()
    truth = read_mask(case.truth)
    photo = photo_for(case.photo, settings)
    analysis = analyse(photo.pixels, settings, photo.shape)
    unaided = combine(analysis).mask
    rng = np.random.default_rng(seed)
    boxes = [rough_box(truth, rng, room) for room in ROOMS]
    boxed = [guided_mask(analysis, Hints(box, ())) for box in boxes]
    boxed.insert(0, guided_mask(analysis, Hints(boxes[0], (), is_tight=True)))
    clicked = after_clicks(
        unaided,
        truth,
        lambda points: guided_mask(analysis, Hints(None, tuple(points))),
    )
    return [*(jaccard(mask, truth) for mask in (unaided, *boxed)), *clicked]


def main() -> None:
    data = parser(__doc__).parse_args().data
    rows = []
    with ProcessPoolExecutor(initializer=use_one_thread) as pool:
        for name in REPORT_ONLY + TUNING:
            cases = discover([data / name]).cases
            cases = cases[:: math.ceil(len(cases) / MOST_IMAGES)]
            outcomes = pool.map(outcome, range(len(cases)), cases, chunksize=16)
            *jaccards, clicks = np.mean(list(outcomes), axis=0)
            figures = [f"{100 * jaccard:.1f}" for jaccard in jaccards]
            rows.append([name, str(len(cases)), *figures, f"{clicks:.1f}"])
    boxes = [f"Box, {100 * least:.0f} to {100 * most:.0f} %" for least, most in ROOMS]
    headings = [
        "Set",
        "Images",
        "Unaided",
        f"{boxes[0]}, tight",
        *boxes,
        "Up to 3 points",
        "Points an image",
    ]
    print(TextTable(headings, rows).markdown())


if __name__ == "__main__":
    main()
