"""Find the copies of a picture in a set: by their fingerprints, and by what their names hold."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sled_dask.io.decoding import dicom_patient, photo_for
from sled_dask.io.location import Location
from sled_dask.method.prepare.fingerprint import (
    are_alike,
    as_bytes,
    fingerprint_of,
    flips,
    unpacked,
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
#: An id of ISIC or PH2, or the source's name in that of a copy which Roboflow has altered.
_SOURCE = re.compile(r"isic[_-]\d{7}|imd\d{3}(?!\d)|^.+(?=\.rf\.[0-9a-f]{8})")


def identity_of(photo: Location, settings: Settings) -> dict[str, str | None]:
    """Compute the columns that say which picture, and whose, for an image that has none yet."""
    rgb = resize(as_rgb(photo_for(photo, settings).pixels), settings.width, settings.height)
    return {"fingerprint": fingerprint_of(rgb), "patient_digest": dicom_patient(photo)}


def copy_groups(
    ids: Sequence[str], sources: Iterable[str], fingerprints: Sequence[str | None]
) -> list[str | None]:
    """Name each image's group of copies by its first id. An image without a copy gets None."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = np.hstack([_links_by_name(sources), *_links_by_pixels(fingerprints)])
    graph = coo_array((np.ones(links.shape[1], bool), tuple(links)), shape=(len(ids), len(ids)))
    _, groups = connected_components(graph, directed=False)
    _, firsts, sizes = np.unique(groups, return_index=True, return_counts=True)
    return [ids[firsts[group]] if sizes[group] > 1 else None for group in groups]


def _links_by_name(sources: Iterable[str]) -> np.ndarray:
    firsts: dict[str, int] = {}
    links = []
    for index, source in enumerate(sources):
        for name in _SOURCE.findall(re.split(r"[/\\]|::", source or "")[-1].lower()):
            if firsts.setdefault(name := name.replace("-", "_"), index) != index:
                links.append((firsts[name], index))
    return np.array(links, int).reshape(-1, 2).T


def _links_by_pixels(fingerprints: Sequence[str | None]) -> Iterator[np.ndarray]:
    """Yield arrays of two rows, with the indices of images that are copies of each other."""
    indices = np.flatnonzero([bool(one) for one in fingerprints])
    codes = as_bytes(filter(None, fingerprints))
    _, firsts, same = np.unique(codes.view(f"V{codes.shape[1]}").ravel(), True, True)
    yield np.array([indices, indices[firsts[same]]])
    codes, indices = codes[firsts], indices[firsts]
    for ours, theirs in _candidates(codes):
        for start in range(0, len(ours), AT_ONCE):
            pairs = np.array([ours[start : start + AT_ONCE], theirs[start : start + AT_ONCE]])
            yield indices[pairs[:, are_alike(*codes[pairs])]]


def _candidates(codes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the pairs that agree in a band, however they are turned."""
    signs = np.empty((LOWEST, LOWEST, len(codes)), np.uint8)
    for start in range(0, len(codes), AT_ONCE):
        part = slice(start, start + AT_ONCE)
        signs[..., part] = unpacked(codes[part])[:, :LOWEST, :LOWEST].transpose(1, 2, 0)
    chance = np.random.default_rng(0)
    # A lesion in the middle gives all pictures the same even cosines, so those tell little.
    places = [place for place in np.ndindex(LOWEST, LOWEST) if place[0] % 2 or place[1] % 2]
    for _ in range(BANDS):
        keys = _band_keys(signs, chance.choice(places, BAND, replace=False))
        order = np.argsort(keys)
        keys = keys[order]
        for step in range(1, NEIGHBOURS + 1):
            equal = np.flatnonzero(keys[step:] == keys[:-step])
            yield order[equal], order[equal + step]


def _band_keys(signs: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Pack the signs at `places` into a number: the least of those that the eight turns give."""
    ways = np.zeros((2, signs.shape[2]), np.uint32)
    masks = np.zeros(4, np.uint32)
    for row, column in places:
        ways <<= 1
        ways[0] |= signs[row, column]
        ways[1] |= signs[column, row]
        masks = masks << 1 | flips()[:, row, column]
    return np.min([way ^ mask for way in ways for mask in masks], axis=0)
