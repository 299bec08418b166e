"""Finding copies: a fingerprint's cost, false groups among like tiles, and an archive's time."""

import resource
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import parser
from benchmarks.workload import SMALL, small_jpegs
from sled_dask import Settings, segment
from sled_dask.dataset.copies import copy_groups
from sled_dask.io.decoding import encode_jpeg
from sled_dask.method.prepare.fingerprint import fingerprint_of
from sled_dask.method.prepare.pixels import resize

TILES = 50_000
ARCHIVE = 400_000
PHOTOGRAPHS = 3000


def decoded(jpeg: bytes) -> np.ndarray:
    return np.asarray(cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR_RGB))


def tiles(data: Path, count: int) -> Iterator[np.ndarray]:
    """Darken the middle of a patch of real skin, turned at random, by a small round lesion."""
    chance = np.random.default_rng(0)
    photos = list(map(decoded, small_jpegs(data, PHOTOGRAPHS)))
    offsets = np.indices((SMALL, SMALL)) - SMALL / 2
    for _ in range(count):
        centre = chance.uniform(15, SMALL - 15, 2).tolist()
        turn = cv2.getRotationMatrix2D(centre, chance.uniform(0, 360), 3)
        photo = photos[chance.integers(len(photos))]
        skin = cv2.warpAffine(photo, turn, (SMALL, SMALL), borderMode=cv2.BORDER_REFLECT)
        spot = np.exp(
            -((np.hypot(*(offsets + chance.normal(0, 1, (2, 1, 1)))) / chance.uniform(8, 16)) ** 4)
        )
        tile = skin * (1 - 0.5 * spot[..., None]) + chance.normal(0, 2, skin.shape)
        yield decoded(encode_jpeg(tile.clip(0, 255).astype(np.uint8), 85))


def grouped(fingerprints: list[str]) -> Counter[str]:
    ids = list(map(str, range(len(fingerprints))))
    return Counter(filter(None, copy_groups(ids, ids, fingerprints)))


def main() -> None:
    data = parser(__doc__).parse_args().data
    cv2.setNumThreads(1)
    size = Settings().width, Settings().height
    some = list(map(decoded, small_jpegs(data, 200)))
    segment(some[0])
    start = time.process_time()
    for photo in some:
        segment(photo)
    working, middle = [resize(photo, *size) for photo in some], time.process_time()
    for photo in working:
        fingerprint_of(photo)
    print(
        f"A fingerprint takes {(time.process_time() - middle) / (middle - start):.1%} of segment()"
    )
    prints = [fingerprint_of(resize(tile, *size)) for tile in tiles(data, TILES)]
    groups = grouped(prints)
    largest = max(groups.values(), default=0)
    print(f"{TILES:,} tiles: {groups.total()} in groups, the largest {largest}")
    # Halves of two tiles' fingerprints make further ones with the same bias.
    pairs = np.random.default_rng(0).integers(TILES, size=(ARCHIVE, 2))
    prints = [prints[one][:48] + prints[other][48:] for one, other in pairs]
    start = time.perf_counter()
    grouped(prints)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{ARCHIVE:,} fingerprints: {time.perf_counter() - start:.0f} s, {peak:.0f} MB")


if __name__ == "__main__":
    main()
