"""Find the copies of a picture in a set: by their fingerprints, and by what their names hold."""

import functools
import re
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sled_dask.io.decoding import dicom_patient, photo_for
from sled_dask.io.location import Location
from sled_dask.method.prepare.fingerprint import (
    COSINES,
    are_alike,
    as_bytes,
    fingerprint_of,
    flips,
)
from sled_dask.method.prepare.pixels import as_rgb, resize
from sled_dask.method.settings import Settings

#: Two fingerprints are compared if they agree in all the signs of any band. Each band has so many
#: of the lowest cosines, which are the steadiest. Then 99.9 % of pairs that differ in a twelfth of
#: those are compared, and few others.
BANDS = 80
BAND = 26
LOWEST = 16
#: Each is compared with at most so many others of its band's value, which keeps the search linear.
NEIGHBOURS = 4
AT_ONCE = 50_000
#: This stands for a missing fingerprint. Only a black picture has it, and that shows nothing.
_NONE = "0" * (COSINES**2 // 4)
#: An id of ISIC or PH2, or the source's name in that of a copy which Roboflow has altered.
_SOURCE = re.compile(r"isic[_-]\d{7}|imd\d{3}(?!\d)|^.+(?=\.rf\.[0-9a-f]{8})")


def identity_of(photo: Location, settings: Settings) -> dict[str, str | None]:
    """Compute the columns that say which picture, and whose, for an image that has none yet."""
    rgb = resize(as_rgb(photo_for(photo, settings).pixels), settings.width, settings.height)
    return {"fingerprint": fingerprint_of(rgb), "patient_digest": dicom_patient(photo)}


def copy_groups(
    ids: Sequence[str], sources: Iterable[str], fingerprints: Iterable[str | None]
) -> list[str | None]:
    """Name each image's group of copies by its first id. An image without a copy gets None."""
    groups = linked(len(ids), [_links_by_name(sources), *_links_by_pixels(fingerprints)])
    _, firsts, sizes = np.unique(groups, return_index=True, return_counts=True)
    return [ids[firsts[group]] if sizes[group] > 1 else None for group in groups.tolist()]


def linked(count: int, links: Iterable[np.ndarray]) -> np.ndarray:
    """Number the groups that links make of so many images. Each array has two rows of indices."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs = np.hstack([np.empty((2, 0), int), *links])
    graph = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _links_by_name(sources: Iterable[str]) -> np.ndarray:
    firsts: dict[str, int] = {}
    links = []
    for index, source in enumerate(sources):
        file = (source or "").rpartition("::")[2].replace("\\", "/").rpartition("/")[2]
        for name in _SOURCE.findall(file.lower()):
            if firsts.setdefault(name := name.replace("-", "_"), index) != index:
                links.append((firsts[name], index))
    return np.array(links, int).reshape(-1, 2).T


def _links_by_pixels(fingerprints: Iterable[str | None]) -> Iterator[np.ndarray]:
    """Yield arrays of two rows, with the indices of images that are copies of each other."""
    codes = as_bytes(one or _NONE for one in fingerprints)
    indices = np.flatnonzero(codes.any(axis=1))
    codes = codes[indices]
    _, firsts, same = np.unique(codes.view(f"V{codes.shape[1]}").ravel(), True, True)
    yield np.array([indices, indices[firsts[same]]])
    codes, indices = codes[firsts], indices[firsts]
    yield from (indices[pairs] for pairs in _alike(codes))


def _alike(codes: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the pairs of copies among those that agree in a band, however they are turned."""
    columns = np.ascontiguousarray(codes.T)
    chance = np.random.default_rng(0)
    # A lesion in the middle gives all pictures the same even cosines, so those tell little.
    places = [place for place in np.ndindex(LOWEST, LOWEST) if place[0] % 2 or place[1] % 2]
    bands = [chance.choice(places, BAND, replace=False) for _ in range(BANDS)]
    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(functools.partial(_alike_in_band, codes, columns), bands)


def _alike_in_band(codes: np.ndarray, columns: np.ndarray, places: np.ndarray) -> np.ndarray:
    keys = _band_keys(columns, places)
    order = np.argsort(keys)
    keys = keys[order]
    found = [np.empty((2, 0), int)]
    for step in range(1, NEIGHBOURS + 1):
        equal = np.flatnonzero(keys[step:] == keys[:-step])
        for start in range(0, len(equal), AT_ONCE):
            pairs = order[equal[start : start + AT_ONCE] + np.array([[0], [step]])]
            found.append(pairs[:, are_alike(*codes[pairs])])
    return np.hstack(found)


def _band_keys(columns: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Pack the signs at `places` into a number: the least of those that the eight turns give.

    `columns` has a row for each byte of the fingerprints.
    """
    ways = np.zeros((2, columns.shape[1]), np.uint32)
    masks = np.zeros(4, np.uint32)
    for row, column in places:
        ways <<= 1
        for way, bit in zip(ways, (row * COSINES + column, column * COSINES + row), strict=True):
            way |= columns[bit // 8] >> int(7 - bit % 8) & 1
        masks = masks << 1 | flips()[:, row, column]
    return np.min([way ^ mask for way in ways for mask in masks], axis=0)
