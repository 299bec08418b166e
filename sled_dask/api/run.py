"""`open_run` and `Run`: an output folder for notebooks and data loaders. They import no Dask."""

import functools
import html
import operator
import uuid
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, SupportsIndex

import numpy as np
from PIL import Image

from sled_dask._util.display import Display
from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import counted, printable
from sled_dask._util.options import check_choice
from sled_dask._util.processes import gc_paused
from sled_dask.api import reviewing
from sled_dask.api.keywords import OnePath, path_of
from sled_dask.export.split import parts_of
from sled_dask.io.decoding import Photo
from sled_dask.masks.spans import Spans
from sled_dask.method.prepare.pixels import as_rgb
from sled_dask.method.settings import Settings
from sled_dask.report.overlay import OVERLAY_SIDE, outlined
from sled_dask.review.final import FinalImage
from sled_dask.review.final_set import chosen
from sled_dask.review.log import UNUSABLE
from sled_dask.review.status import Review
from sled_dask.store.images import CHANGED
from sled_dask.store.record import read_evaluation
from sled_dask.store.rows import COLUMNS, METADATA, Row, as_numbers, user_names
from sled_dask.store.run import StoredRun
from sled_dask.store.table import arrow_table

if TYPE_CHECKING:
    import pyarrow as pa

_REVIEW_COLUMNS = {"verdict": "string", "origin": "string", "in_sample": "bool", "part": "string"}


def open_run(out: OnePath) -> "Run":
    """Open the output folder of a run of any release, with its decisions. Nothing is written.

    Parameters
    ----------
    out : path
        The folder. It may be read-only, or one of `evaluate`, whose masks are the predictions.

    Returns
    -------
    Run

    Raises
    ------
    SledError
        If the folder holds no run, or a decision in it cannot be read.

    Examples
    --------
    >>> run = open_run("out")
    >>> image, mask = run[0]
    >>> run.ids[0], image.shape, mask.shape
    ('ISIC_0000000', (120, 160, 3), (120, 160))
    """
    return Run(out)


class _Opening(NamedTuple):
    """All that a `Run` pickles. It is small, since Dask sends it with every task."""

    out: Path
    key: str  #: unique, so that a process reads the folder once for each opening
    left_out: frozenset[str]
    checksum: int  #: of ids and settings. With these two, a position means one image everywhere.
    last_decision: str  #: its name; later ones are not read
    part: str | None = None


class _Contents(NamedTuple):
    review: Review
    ids: tuple[str, ...]
    images: dict[str, FinalImage]


class Run:
    """A run's table, photographs and masks, as they were when `open_run` opened it.

    It is a sequence of ``(image, mask)`` in the order of `ids`, and so serves as a PyTorch
    Dataset. It pickles without its pixels. Each method that takes an id raises a `SledError` that
    names the image if the id is wrong or a file is missing.
    """

    _opening: _Opening

    def __init__(self, out: OnePath) -> None:
        self._open(path_of(out))

    def _open(self, out: Path) -> None:
        with gc_paused(freeze=False):  # It would scan a large run's objects again and again.
            review, images = _read(out)
            final = chosen(review, list(images.values()))
        Display(quiet=True).warn(*final.problems())
        ids = tuple(item.image_id for item in final.items)
        left_out = frozenset(images.keys() - ids)
        last = max(review.log.by_name, default="")
        opening = _Opening(review.run.out, uuid.uuid4().hex, left_out, _checksum(ids, review), last)
        self.__dict__ = {"_opening": opening, "_contents": _Contents(review, ids, images)}

    def __getstate__(self) -> dict[str, Any]:
        return {"_opening": self._opening}

    @functools.cached_property
    def _contents(self) -> _Contents:
        return _reopened(self._opening)

    @property
    def ids(self) -> list[str]:
        """The ids of the images that a plain export takes: all with a final mask."""
        return list(self._contents.ids)

    @property
    def settings(self) -> Settings:
        """The `Settings` that made the automatic masks."""
        if not (stored := self._contents.review.run.record.settings):
            raise UsageError(f"{self._opening.out} has lost its run.json, and with it its settings")
        return Settings(**stored)

    @functools.cached_property
    def table(self) -> "pa.Table":
        """A pyarrow table with a row for every image, even those that are not in `ids`.

        It has the columns of ``metrics.parquet``, whose scores are of the automatic masks, and
        ``verdict``, ``origin``, ``in_sample`` and ``part``. A column of the metadata is numeric if
        all its values are numbers without leading zeros.
        """
        review, _, images = self._contents
        sample, parts = set(review.sample), self._parts or {}
        stored = {row["image_id"]: row for row in review.run.table.rows()}
        rows: list[Row] = [
            stored.get(name, {"image_id": name})
            | {"verdict": item.status.state, "origin": item.origin, "in_sample": name in sample}
            | {"part": parts.get(name)}
            for name, item in images.items()
            if self._opening.part is None or name in self
        ]
        ours = COLUMNS | _REVIEW_COLUMNS
        theirs = user_names(rows[0].get(METADATA, ()) if rows else (), ours)
        table = arrow_table(rows, ours, theirs)
        for name in theirs.values():
            if numbers := as_numbers(table[name].to_pylist()):
                table = table.set_column(table.column_names.index(name), name, [numbers])
        return table

    @functools.cached_property
    def _parts(self) -> dict[str, str] | None:
        return parts_of(self._contents.review.run)

    def part(self, name: str) -> "Run":
        """Take the images of one part of the run's split, which its first split export has dealt.

        Parameters
        ----------
        name : str
            "train", "val" or "test".

        Returns
        -------
        Run
            Its `ids` and `table` have only that part. Images that were added since the last split
            export are in no part yet.
        """
        check_choice("the part", name, Literal["train", "val", "test"])
        if (parts := self._parts) is None:
            raise UsageError(
                f"{self._opening.out} has no split yet; export it with split='70/15/15'"
            )
        review, ids, images = self._contents
        ids = tuple(one for one in ids if parts.get(one) == name)
        left_out, checksum = frozenset(images.keys() - ids), _checksum(ids, review)
        part = object.__new__(Run)
        part._opening = self._opening._replace(left_out=left_out, checksum=checksum, part=name)
        part.__dict__ |= {"_contents": _Contents(review, ids, images), "_parts": parts}
        return part

    def image(self, id: str) -> np.ndarray:
        """Read a photograph, turned as its masks are.

        Parameters
        ----------
        id : str

        Returns
        -------
        ndarray of uint8, of shape (height, width, 3)
        """
        return _for_the_user(as_rgb(self._photo(id).pixels))

    def mask(self, id: str, automatic: bool = False) -> np.ndarray:
        """Read an image's final mask: that of its decision, or else the run's own.

        Parameters
        ----------
        id : str
        automatic : bool
            Give the run's own mask, whatever was decided.

        Returns
        -------
        ndarray of bool, of shape (height, width)
        """
        item = self._item(id)
        if item.status.state == UNUSABLE and not automatic:
            raise UsageError(f"{id} is unusable, so it has no final mask; try automatic=True")
        with _naming(id):
            if item.image.photo_state() == CHANGED:
                item.image.require_photo()  # The mask is of another picture.
            return _for_the_user(item.run.automatic_mask(item.image) if automatic else item.mask())

    def truth(self, id: str) -> np.ndarray:
        """Read the truth that an image was scored against.

        Parameters
        ----------
        id : str
            That of an image with a ``truth_source`` in the table.

        Returns
        -------
        ndarray of bool, of shape (height, width)
        """
        item = self._item(id)
        shape, tag = item.image.shape, item.orientation
        if not shape:
            _, shape, tag, _ = self._photo(id, (8, 8))
        with _naming(id):
            return _for_the_user(item.run.truth(item.image, shape, tag))

    def overlay(self, id: str) -> Image.Image:
        """Draw an image's final outline in cyan, and any truth in yellow.

        Parameters
        ----------
        id : str
            For an unusable image, the automatic outline is drawn.

        Returns
        -------
        PIL.Image.Image
            RGB, and at most 1,024 pixels long.
        """
        item = self._item(id)
        pixels = self._photo(id, (OVERLAY_SIDE, OVERLAY_SIDE // 2)).pixels
        mask = self.mask(id, automatic=not item.has_mask)
        is_scored = item.image.truth_source and not item.image.error
        truth = self.truth(id) if is_scored else None
        return Image.fromarray(outlined(pixels, OVERLAY_SIDE, Spans.of(mask), truth))

    def __fspath__(self) -> str:
        return str(self._opening.out)

    @functools.wraps(reviewing.export)
    def export(self, *given: Any, **options: Any) -> dict[str, int]:
        self._check_is_whole()
        for name in ("_parts", "table"):  # It may deal a split.
            self.__dict__.pop(name, None)
        return reviewing.export(self, *given, **options)

    @functools.wraps(reviewing.import_labels)
    def import_labels(self, path: OnePath, **options: Any) -> dict[str, int]:
        self._check_is_whole()
        outcomes = reviewing.import_labels(self, path, **options)
        self._open(self._opening.out)  # This `Run` then shows them.
        return outcomes

    def __len__(self) -> int:
        return len(self._contents.ids)

    def __getitem__(self, position: SupportsIndex) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(position, str | slice):
            raise TypeError("run[...] takes one position; for an id, use run.image and run.mask")
        if not -len(self) <= operator.index(position) < len(self):
            raise IndexError(f"there is no position {position} in a run of {len(self):,} images")
        image_id = self._contents.ids[position]
        return self.image(image_id), self.mask(image_id)

    def __contains__(self, id: object) -> bool:
        # Without this, Python would decode every photograph, and then say no.
        return id in self._contents.images and id not in self._opening.left_out

    def __repr__(self) -> str:
        images = counted(len(self._contents.images), "image")
        return f"<Run {self._opening.out.name!r}: {images}, {len(self):,} with a final mask>"

    def _repr_html_(self) -> str:
        _, ids, images = self._contents
        origins = Counter(images[name].origin or "" for name in ids)
        counts = {"images": len(images), **origins, "left out": len(images) - len(ids)}
        title = f"Run {self._opening.out.name}"
        return html_table(title, {name: f"{count:,}" for name, count in counts.items()})

    def _check_is_whole(self) -> None:
        if self._opening.part:
            raise UsageError(f"this is the part {self._opening.part}; use the whole run for that")

    def _item(self, image_id: str) -> FinalImage:
        images = self._contents.images
        image_id = image_id.as_py() if hasattr(image_id, "as_py") else image_id  # from the table
        if not (isinstance(image_id, str) and image_id in images):
            hint = f"; its ids are text, such as {next(iter(images))!r}" if images else ""
            raise UsageError(f"{self._opening.out} has no image {image_id!r:.200}{hint}")
        return images[image_id]

    def _photo(self, image_id: str, at_least: tuple[int, int] | None = None) -> Photo:
        item = self._item(image_id)
        with _naming(image_id):
            item.image.require_photo()
            return item.run.photo(item.image, at_least)


def _stored(out: Path) -> StoredRun:
    if not read_evaluation(out):
        return StoredRun.open(out)
    from sled_dask.scoring.evaluated import open_scores  # It needs Dask, which a run does not.

    return open_scores(out)


def _read(out: Path, until: str | None = None) -> tuple[Review, dict[str, FinalImage]]:
    review = Review(_stored(out), read_only=True, until=until)
    images = review.final_images(f"{out} cannot be opened.", reads_masks=False)
    return review, {item.image_id: item for item in images}


@functools.lru_cache(maxsize=4)
def _reopened(opening: _Opening) -> _Contents:
    review, images = _read(opening.out, opening.last_decision)
    ids = tuple(name for name in images if name not in opening.left_out)
    if _checksum(ids, review) != opening.checksum:
        raise UsageError(f"{opening.out} has been run anew since it was opened; open it again")
    return _Contents(review, ids, images)


def _checksum(ids: Iterable[str], review: Review) -> int:
    return zlib.crc32("/".join([*ids, str(review.run.record.settings)]).encode(errors="replace"))


@contextmanager
def _naming(image_id: str) -> Iterator[None]:
    try:
        yield
    except ImageError as error:
        raise ImageError(f"{image_id}: {error}") from error


def _for_the_user(array: np.ndarray) -> np.ndarray:
    """Make an array writable and contiguous, as `torch.from_numpy` wants it."""
    return np.require(array, requirements=("C", "W"))


def html_table(title: str, cells: Mapping[str, str]) -> str:
    """Lay out names and values as a small table for Jupyter."""
    rows = (
        f"<tr><th>{html.escape(k)}</th><td>{html.escape(v)}</td></tr>" for k, v in cells.items()
    )
    return f"<table><caption>{html.escape(printable(title))}</caption>{''.join(rows)}</table>"
