"""COCO: one JSON file, with an annotation for each lesion, as run lengths or as a polygon."""

import json
import os
from collections.abc import Callable, Container, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sled_dask.exports.final import FinalSet, Item
from sled_dask.exports.pixels import displayed_mask
from sled_dask.inputs.truth.shapes.coco import OPENING, has_our_opening
from sled_dask.io.location import Location
from sled_dask.masks.polygons import Lesion, lesions_in

Shape = tuple[int, ...]


class Entry(NamedTuple):
    shape: Shape
    annotations: list[dict[str, Any]]


def as_run_lengths(item: Item) -> Entry:
    return _entry(item, _run_lengths)


def as_polygons(item: Item) -> Entry:
    return _entry(item, lambda lesion, _: [lesion.polygon().ravel().tolist()])


def _entry(item: Item, segmentation: Callable[[Lesion, Shape], object]) -> Entry:
    mask = displayed_mask(item)
    annotations = [
        {"bbox": lesion.box, "area": lesion.area, "segmentation": segmentation(lesion, mask.shape)}
        for lesion in lesions_in(mask)
    ]
    return Entry(mask.shape, annotations)


def _run_lengths(lesion: Lesion, shape: Shape) -> dict[str, object]:
    """COCO counts runs down the columns, and begins with the background."""
    edges = np.diff(lesion.patch.T, axis=1, prepend=False, append=False)
    columns, rows = np.nonzero(edges)
    places = (columns + lesion.left) * shape[0] + rows + lesion.top
    # Where a run goes on into the next column, its end there is no change.
    changes, times = np.unique(places, return_counts=True)
    counts = np.diff(changes[times == 1], prepend=0, append=shape[0] * shape[1])
    return {"size": list(shape), "counts": np.trim_zeros(counts, "b").tolist()}


def write(made: Iterable[tuple[Item, Entry]], path: Path, final: FinalSet) -> None:
    root = _root(final)
    images = []
    count = 0
    with path.open("w", encoding="utf-8") as file:
        file.write(OPENING)
        for number, (item, ((height, width), annotations)) in enumerate(made, 1):
            name = os.path.relpath(_unpacked(item.image.photo), root)
            images.append({"id": number, "file_name": name, "height": height, "width": width})
            for annotation in annotations:
                count += 1
                ids = {"id": count, "image_id": number, "category_id": 1, "iscrowd": 0}
                file.write(",\n" * (count > 1) + json.dumps(ids | annotation))
        file.write(f'], "images": {json.dumps(images)}}}\n')
    final.notes.append(f"Its file names are relative to {root}.")
    if any(item.image.photo.member for item in final.items):
        final.notes.append("Unpack each zip into a folder of its name, for tools to find them.")


def is_ours(path: Path, _ids: Container[str]) -> bool:
    return has_our_opening(Location(str(path)))


def _root(final: FinalSet) -> str:
    """The folder or zip that the run was given; or the one that holds all it was given."""
    photos = [item.image.photo for item in final.items]
    zips = {photo.path for photo in photos if photo.member}
    folders = {str(Path(_unpacked(photo)).parent) for photo in photos}
    for path in final.inputs:
        if path in zips or Path(path).is_dir():
            folders.add(_folder_for(path) if path in zips else path)
        elif all(Path(folder).is_relative_to(Path(path).parent) for folder in folders):
            folders.add(str(Path(path).parent))  # A manifest's paths begin there too.
    return os.path.commonpath(folders or ["/"])


def _unpacked(photo: Location) -> str:
    return f"{_folder_for(photo.path)}/{photo.member}" if photo.member else photo.path


def _folder_for(archive: str) -> str:
    return str(Path(archive).with_suffix(""))
