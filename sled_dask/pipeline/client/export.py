"""An export as a Dask job: workers make each image's piece, and the client writes them in order."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sled_dask._util.display import Display
from sled_dask._util.errors import ImageError
from sled_dask.cluster.workers import Workers
from sled_dask.exports.final import FinalSet, Item
from sled_dask.exports.formats import Format
from sled_dask.pipeline.client.batches import in_order


def export(final: FinalSet, kind: Format, draft: Path, workers: Workers, display: Display) -> int:
    """Write what is sound, and return for how many images there was anything to write.

    Those that cannot be read become faults of `final`.
    """
    written = 0

    def sound() -> Iterator[tuple[Item, Any]]:
        nonlocal written
        pieces = in_order(kind.make, final.items, workers, display)
        for item, piece in zip(final.items, pieces, strict=True):
            if isinstance(piece, ImageError):
                final.drop(item, str(piece))
            else:
                written += piece is not None
                yield item, piece

    kind.write(sound(), draft, final)
    return written
