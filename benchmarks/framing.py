"""What framing and darker skin cost, on altered copies of real images."""

import functools
from concurrent.futures import ProcessPoolExecutor

import cv2
import numpy as np

from benchmarks.common import TUNING, parser
from benchmarks.framings import FRAMINGS, Pair
from sled_dask import Settings, segment
from sled_dask.cluster.tasks import use_one_thread
from sled_dask.dataset.case import Case
from sled_dask.dataset.discovery import discover
from sled_dask.io.decoding import read_photo
from sled_dask.labels.raster import read_mask
from sled_dask.masks.morphology import jaccard
from sled_dask.scoring.tables import TextTable

IMAGES_A_SET = 100


def darkened(rgb: np.ndarray, truth: np.ndarray) -> Pair:
    """As under much more melanin, which takes most from blue. It is no substitute for real skin."""
    return (rgb * np.array([0.5, 0.38, 0.3])).astype(np.uint8), truth


CHANGES = {"none": lambda *pair: pair, **FRAMINGS, "darkened and browned": darkened}


def jaccards(settings: Settings, case: Case) -> list[float]:
    assert case.truth
    rgb = read_photo(case.photo).pixels
    truth = read_mask(case.truth)
    found = []
    for change in CHANGES.values():
        picture, expected = change(rgb, truth)
        # Frames in real files have a JPEG's ripples along them.
        jpeg = cv2.imencode(".jpg", picture[..., ::-1], (cv2.IMWRITE_JPEG_QUALITY, 90))[1]
        mask = segment(np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_COLOR_RGB)), settings).mask
        found.append(100 * jaccard(mask, expected))
    return found


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--no-frames", action="store_true", help="without that step")
    arguments = options.parse_args()
    score = functools.partial(jaccards, Settings(frames=not arguments.no_frames))
    means = []
    with ProcessPoolExecutor(initializer=use_one_thread) as pool:
        for name in TUNING:
            cases = discover([arguments.data / name]).cases
            sample = cases[:: len(cases) // IMAGES_A_SET][:IMAGES_A_SET]
            means.append(np.mean(list(pool.map(score, sample)), axis=0))
    changes = np.array(means).T - np.array(means)[:, 0]
    rows = [
        [name, *(f"{change:+.1f}" for change in (*row, row.mean()))]
        for name, row in zip(CHANGES, changes, strict=True)
    ]
    print(TextTable(["Change", *TUNING, "Mean"], rows[1:]).markdown())


if __name__ == "__main__":
    main()
