"""The task of the commands that work on a finished run, such as `export`."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from sled_dask._util.errors import ImageError
from sled_dask.pipeline.worker.heartbeat import step
from sled_dask.pipeline.worker.threads import use_one_thread
from sled_dask.review.images import RunImage


class OfImage(Protocol):
    @property
    def image(self) -> RunImage: ...


def make_batch(make: Callable[[Any], Any], items: Sequence[OfImage]) -> list[Any]:
    """What `make` gives for each, or its `ImageError`."""
    use_one_thread()
    made = []
    for item in items:
        with step(item.image.image_id):
            try:
                made.append(make(item))
            except ImageError as error:
                made.append(ImageError(str(error)))  # without the pixels in its traceback
    return made
