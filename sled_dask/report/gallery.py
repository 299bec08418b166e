"""The report's pictures: which images are shown, and where each picture comes from."""

import base64
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import SledError
from sled_dask.masks.spans import Spans
from sled_dask.report.overlay import TILE_SIDE, compressed_backdrop, outlined_jpeg
from sled_dask.store.images import IMAGE_COLUMNS
from sled_dask.store.rows import Row
from sled_dask.store.run import StoredRun
from sled_dask.store.table import StoredTable

#: The cap: the worst images, and an even sample of the rest for a fair impression.
WORST = 24
TYPICAL = 12
PAIRS = 4


class Tile(NamedTuple):
    row: Row
    jpeg: str | None  #: base64; None if the photograph can no longer be read


class Gallery(NamedTuple):
    title: str
    tiles: list[Tile]


def tile_min_pixels(images: int) -> float:
    """Choose the pixel count from which workers draw a photograph's gallery tile as they go.

    That pays where the gallery will show it, or might and would have a large file to decode.
    """
    return 0 if images <= WORST + TYPICAL else 2e6 if images <= 6 * (WORST + TYPICAL) else math.inf


def galleries(
    run: StoredRun, jaccards: np.ndarray, confidences: np.ndarray, known: Mapping[str, bytes]
) -> list[Gallery]:
    """Choose and draw the pictures. The arrays are by row, with NaN for what is not to be shown.

    `known` has the pictures that exist already, by id.
    """
    table = StoredTable(run.out)
    copies = table.cells("copy_group")
    chosen = _chosen(jaccards, confidences)
    chosen["Copies of one picture, in pairs"] = _pairs_of_copies(copies, ~np.isnan(confidences))
    wanted = sorted(set().union(*chosen.values()))
    rows = table.rows((*IMAGE_COLUMNS, "jaccard"), np.isin(np.arange(len(jaccards)), wanted))
    # Decoding releases the GIL. Two threads bound the memory that large photographs take.
    with ThreadPoolExecutor(2) as pool:
        tiles = dict(zip(wanted, pool.map(lambda row: _tile(run, row, known), rows), strict=True))
    return [
        Gallery(title, [tiles[at] for at in places]) for title, places in chosen.items() if places
    ]


def _chosen(jaccards: np.ndarray, confidences: np.ndarray) -> dict[str, list[int]]:
    scored = _ranked(jaccards)
    unscored = _ranked(np.where(np.isnan(jaccards), confidences, np.nan))
    doubtful = TYPICAL if scored else WORST
    rest = scored[WORST:] + unscored[doubtful:]
    middle = len(rest) // (2 * TYPICAL)  # Otherwise the sample would begin with the next worst.
    return {
        "Lowest Jaccard first": scored[:WORST],
        "Least confident first" + ", of those without truth" * bool(scored): unscored[:doubtful],
        "Across the rest, evenly spaced in the same order": sample_evenly(rest[middle:], TYPICAL),
    }


def _pairs_of_copies(copies: Iterable[str | None], is_shown: np.ndarray) -> list[int]:
    places: dict[str, list[int]] = defaultdict(list)
    for place, group in enumerate(copies):
        if group and is_shown[place] and len(places[group]) < 2:
            places[group].append(place)
    pairs = [pair for pair in places.values() if len(pair) == 2]
    return [place for pair in sample_evenly(pairs, PAIRS) for place in pair]


def _ranked(values: np.ndarray) -> list[int]:
    return np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))].tolist()


def _tile(run: StoredRun, row: Row, known: Mapping[str, bytes]) -> Tile:
    try:
        jpeg = known.get(row["image_id"]) or _drawn(run, row)
    except SledError:
        return Tile(row, None)
    return Tile(row, base64.b64encode(jpeg).decode())


def _drawn(run: StoredRun, row: Row) -> bytes:
    """Draw the run's own outline, which the score is of, even if its file has been edited."""
    image = run.image_of(row)
    pixels, shape, tag, _ = run.backdrop(image, TILE_SIDE)
    truth = run.truth(image, shape, tag) if image.truth_source else None
    backdrop = compressed_backdrop(pixels, TILE_SIDE)
    return outlined_jpeg(backdrop, TILE_SIDE, Spans.of(run.automatic_mask(image)), truth)
