"""Lesions on a limb on a backdrop: how many go wrong, and how many of those are flagged."""

import itertools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from benchmarks.common import TUNING, parser
from sled_dask._util.choosing import sample_evenly
from sled_dask.dataset.discovery import discover
from sled_dask.io.decoding import read_photo
from sled_dask.labels.raster import read_mask
from sled_dask.masks.morphology import jaccard
from sled_dask.method.segment import analyse, draw
from sled_dask.method.settings import Settings
from sled_dask.scoring.metrics import JACCARD_THRESHOLD

SIDE = 512
SKINS = {
    "light": (226, 184, 162),
    "olive": (190, 146, 110),
    "brown": (140, 96, 68),
    "dark": (88, 60, 46),
}
BACKDROPS = {
    "white sheet": (232, 232, 236),
    "cream sheet": (228, 222, 206),
    "grey floor": (150, 150, 152),
    "blue drape": (70, 130, 190),
    "green drape": (60, 135, 120),
    "black cloth": (28, 28, 32),
}
SCENES = 480


class Scene(NamedTuple):
    skin: str
    backdrop: str
    rgb: np.ndarray
    truth: np.ndarray


def scene_of(
    photo: np.ndarray, lesion: np.ndarray, skin: str, backdrop: str, rng: np.random.Generator
) -> Scene:
    """Put a photograph's lesion and its skin's texture on a rounded limb, in uneven light."""
    limb = np.zeros((SIDE, SIDE), np.uint8)
    middle = rng.uniform(0.42, 0.58, 2) * SIDE
    angle = rng.uniform(0, np.pi)
    along = np.array([np.cos(angle), np.sin(angle)]) * SIDE
    ends = (middle + side * rng.choice([0.15, 0.25, 1]) * along for side in (-1, 1))
    start, stop = (end.astype(int).tolist() for end in ends)
    cv2.line(limb, start, stop, 1, int(rng.uniform(0.3, 0.55) * SIDE))
    depth = cv2.distanceTransform(limb, cv2.DIST_L2, 3)
    rounding = 1 - rng.uniform(0, 0.3) * np.exp(-depth / 25)
    colours = rounding[..., None] * SKINS[skin] * rng.uniform(0.94, 1.06, 3)
    usual = np.median(photo[~lesion], axis=0)
    texture = np.where(lesion[..., None], 1, photo / usual).clip(0.6, 1.3)
    colours *= cv2.resize(texture, (SIDE, SIDE), interpolation=cv2.INTER_AREA) ** rng.uniform(0, 1)
    size = int(width := rng.uniform(70, 150)), int(0.75 * width)
    left, top = (middle - np.divide(size, 2)).astype(int)
    window = slice(top, top + size[1]), slice(left, left + size[0])
    truth = np.zeros((SIDE, SIDE), bool)
    truth[window] = cv2.resize(lesion.view(np.uint8), size) > 0
    tint = cv2.resize(photo, size, interpolation=cv2.INTER_AREA) / usual
    colours[window] *= np.where(truth[window][..., None], tint, 1)
    folds = cv2.resize(rng.normal(1, 0.04, (9, 9)), (SIDE, SIDE), interpolation=cv2.INTER_CUBIC)
    shadow = 1 - rng.uniform(0, 0.4) * cv2.GaussianBlur(limb.astype(float), (0, 0), 12)
    cloth = (folds * shadow)[..., None] * BACKDROPS[backdrop] * rng.uniform(0.97, 1.03, 3)
    sharp = np.where(limb[..., None], colours, cloth)
    picture = cv2.GaussianBlur(sharp, (0, 0), rng.uniform(0.5, 2))
    light = np.linspace(rng.uniform(0.8, 1), 1, SIDE)[:, None, None]
    grainy = light * picture + rng.normal(0, 4, picture.shape)
    return Scene(skin, backdrop, grainy.clip(0, 255).astype(np.uint8), truth)


def scenes(data: Path, seed: int) -> Iterator[Scene]:
    rng = np.random.default_rng(seed)
    cases = sample_evenly(discover([data / name for name in TUNING]).cases, SCENES)
    kinds = itertools.cycle(itertools.product(SKINS, BACKDROPS))
    for case, (skin, backdrop) in zip(cases, kinds, strict=False):
        if case.truth and not (lesion := read_mask(case.truth)).all():
            yield scene_of(read_photo(case.photo).pixels, lesion, skin, backdrop, rng)


def main() -> None:
    data = parser(__doc__).parse_args().data
    wrong: Counter[str] = Counter()
    flagged: Counter[str] = Counter()
    for scene in scenes(data, seed=1):
        drawn = draw(analyse(scene.rgb, Settings()), None)
        if jaccard(drawn.spans.mask(), scene.truth) < JACCARD_THRESHOLD:
            for name in ("all", scene.skin, scene.backdrop):
                wrong[name] += 1
                flagged[name] += bool(drawn.assessment.review_reason)
    for name in ("all", *SKINS, *BACKDROPS):
        print(f"{name}: {wrong[name]} go wrong, of which {flagged[name]} are flagged")


if __name__ == "__main__":
    main()
