"""`scores.zarr`: what each scale found in each image. The arrays are listed in docs/outputs.md.

Zarr takes no locks, so each chunk has one owner: a block's scale task owns that scale's chunk
of `labels`, and the block's fuse task owns the chunks of the small arrays.
"""

import warnings
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import LocalStore, MemoryStore

from sled_dask._util.files import write_atomically, writing_to
from sled_dask.io.location import Location
from sled_dask.method.scale import ScaleResult
from sled_dask.method.settings import Settings
from sled_dask.store.record import FORMAT_VERSION


class ArraySpec(NamedTuple):
    dimensions: tuple[str, ...]
    dtype: str
    fill: Any


ARRAYS = {
    "labels": ArraySpec(("image", "scale", "y", "x"), "int16", -1),
    "regions": ArraySpec(("image", "scale", "superpixel"), "int16", -1),
    "lesion": ArraySpec(("image", "scale", "superpixel"), "int8", -1),
    "scores": ArraySpec(("image", "scale", "superpixel"), "float32", 0),
    "variance": ArraySpec(("image", "scale"), "float64", np.nan),
}
SMALL_ARRAYS = tuple(name for name in ARRAYS if name != "labels")


@dataclass(frozen=True)
class Store:
    """A store's path and geometry. An image is addressed by its block and its slot in that."""

    path: Path
    settings: Settings
    block_size: int
    inherited: Sequence[str] = ()  #: as in `run.json`

    def create(self, image_ids: Sequence[str]) -> None:
        """Write all metadata, replacing any that is damaged. Chunks of results stay as they are."""
        files: dict[str, Any] = {}
        attributes = {
            "format_version": FORMAT_VERSION,
            "settings": self.settings.to_dict(),
            "inherited": list(self.inherited),
            "block_size": self.block_size,
            "coordinates": "image_id",  # for xarray
        }
        group = zarr.create_group(MemoryStore(files), attributes=attributes)
        for name, spec in ARRAYS.items():
            shape = self._row_shape(name)
            chunk = (1, *shape[1:]) if name == "labels" else shape
            _declare(group, name, spec, (len(image_ids), *shape), (self.block_size, *chunk))
        # An index needs every id to differ, and no image's id begins with a dot.
        ids = [image_id or f".unused-{row}" for row, image_id in enumerate(image_ids)]
        _coordinate(group, "image_id", ArraySpec(("image",), "str", ""), ids)
        _coordinate(group, "scale", ArraySpec(("scale",), "int32", 0), self.settings.scales)
        with warnings.catch_warnings(action="ignore"):  # It is an extension, which xarray expects.
            zarr.consolidate_metadata(group.store)
        for key, content in files.items():
            write_atomically(self.path / key, content.to_bytes(), durable=True)

    def write_labels(self, block: int, scale: int, results: Mapping[int, ScaleResult]) -> None:
        labels = {slot: result.labels for slot, result in results.items()}
        self._update("labels", (self._rows(block), self.settings.scales.index(scale)), labels)

    def write_small_arrays(self, block: int, results: Mapping[int, Sequence[ScaleResult]]) -> None:
        for name in SMALL_ARRAYS:
            rows = {slot: self._row(name, scales) for slot, scales in results.items()}
            self._update(name, (self._rows(block),), rows)

    def read_block(self, block: int, slots: Sequence[int]) -> dict[int, list[ScaleResult]]:
        """Read the results stored in `slots`. A missing or damaged chunk reads as empty."""
        small = {name: self._read(name, (self._rows(block),)) for name in SMALL_ARRAYS}
        results: dict[int, list[ScaleResult]] = {slot: [] for slot in slots}
        for index, scale in enumerate(self.settings.scales):
            labels = self._read("labels", (self._rows(block), index))
            for slot in slots:
                regions, lesion, scores, variance = (
                    small[name][slot, index] for name in SMALL_ARRAYS
                )
                used = regions >= 0
                results[slot].append(
                    ScaleResult(
                        scale,
                        labels[slot],
                        regions[used],
                        lesion[used] > 0,
                        scores[used],
                        float(variance),
                    )
                )
        return results

    def stamp(self, block: int) -> int:
        """Return a token that changes whenever any of a block's chunks does."""
        chunks = [f"labels/c.{block}.{index}.0.0" for index in range(len(self.settings.scales))]
        chunks += (
            f"{name}/c.{block}" + ".0" * (len(ARRAYS[name].dimensions) - 1) for name in SMALL_ARRAYS
        )
        return zlib.crc32(
            " ".join(Location(f"{self.path}/{one}").stamp() for one in chunks).encode()
        )

    def _rows(self, block: int) -> slice:
        return slice(block * self.block_size, (block + 1) * self.block_size)

    def _row_shape(self, name: str) -> tuple[int, ...]:
        settings = self.settings
        sizes = {
            "scale": len(settings.scales),
            "y": settings.height,
            "x": settings.width,
            # No superpixel starts from less than half a cell, so there are at most twice as many.
            "superpixel": 2 * max(settings.scales) + 100,
        }
        return tuple(sizes[dimension] for dimension in ARRAYS[name].dimensions[1:])

    def _row(self, name: str, scales: Sequence[ScaleResult]) -> np.ndarray:
        if name == "variance":
            return np.array([scale.variance for scale in scales])
        row = np.full(self._row_shape(name), ARRAYS[name].fill, ARRAYS[name].dtype)
        for padded, scale in zip(row, scales, strict=True):
            padded[: len(scale.regions)] = getattr(scale, name)
        return row

    def _open(self, name: str) -> zarr.Array:
        array = zarr.open_array(LocalStore(self.path / name), mode="r+", zarr_format=3)
        return array.with_config({"write_empty_chunks": True})

    def _read(self, name: str, chunk: tuple[Any, ...]) -> np.ndarray:
        array = self._open(name)
        try:
            return np.asarray(array[chunk])
        except (ValueError, RuntimeError):  # Its checksum failed, so what it held gets redone.
            rows = len(range(array.shape[0])[chunk[0]])  # The last block may be short.
            return np.full((rows, *array.shape[len(chunk) :]), array.fill_value, array.dtype)

    def _update(self, name: str, chunk: tuple[Any, ...], rows: Mapping[int, np.ndarray]) -> None:
        if not rows:
            return
        with writing_to(self.path / name):
            if len(rows) == self.block_size:
                content = np.stack([rows[slot] for slot in range(self.block_size)])
            else:
                content = self._read(name, chunk)
                for slot, row in rows.items():
                    content[slot] = row
            self._open(name)[chunk] = content


def checksum(scales: Sequence[ScaleResult]) -> int:
    """Compute the CRC of an image's results, to tell later whether the store still holds them."""
    total = 0
    for scale in scales:
        for values in (
            scale.labels,
            scale.regions,
            scale.lesion,
            scale.scores,
            np.float64(scale.variance),
        ):
            total = imagecodecs.deflate_crc32(values.tobytes(), total)
    return total


def _coordinate(group: zarr.Group, name: str, spec: ArraySpec, values: Sequence[Any]) -> None:
    _declare(group, name, spec, (len(values),), (len(values),))[:] = values  # type: ignore[assignment]


def _declare(
    group: zarr.Group, name: str, spec: ArraySpec, shape: tuple[int, ...], chunks: tuple[int, ...]
) -> zarr.Array:
    return group.create_array(
        name,
        shape=shape,
        chunks=chunks,
        dtype=str if spec.dtype == "str" else spec.dtype,
        fill_value=spec.fill,
        dimension_names=spec.dimensions,
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},  # no folder for each chunk
    )
