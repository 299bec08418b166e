"""`StoredRun`: an output folder, with its record, its images, and their photographs and masks."""

import functools
import io
from collections.abc import Container, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import counted
from sled_dask.dataset.columns import Columns
from sled_dask.dataset.manifest import Manifest, ids_in
from sled_dask.io import remote
from sled_dask.io.decoding import Photo, photo_for, read_photo
from sled_dask.io.layout import MANIFEST, TABLE, is_output_folder
from sled_dask.io.location import Location, input_paths
from sled_dask.labels.raster import read_mask
from sled_dask.labels.reading import LabelReader
from sled_dask.learn.model import model_of
from sled_dask.method.outline import Analysis
from sled_dask.method.segment import analyse, segment_pixels
from sled_dask.method.settings import Settings
from sled_dask.store import migrate
from sled_dask.store.folder import mask_location
from sled_dask.store.images import (
    IMAGE_COLUMNS,
    CompletionRecord,
    RunImage,
    all_records,
    brief_records,
)
from sled_dask.store.mask_changes import MaskChange, changed_mask
from sled_dask.store.public_names import PublicNames
from sled_dask.store.record import RunRecord, read_evaluation, read_record
from sled_dask.store.results import Results
from sled_dask.store.rows import Row, cells_of, named
from sled_dask.store.table import StoredTable


class StoredRun:
    """A read-only view of an output folder of any release. Its parts are read on demand.

    It pickles as its path, so a worker reads what it needs for itself.
    """

    def __init__(self, out: Path) -> None:
        self.out = out
        self.stamp = self._stamp()

    @classmethod
    def open(cls, out: Path) -> Self:
        """Open the run in `out`, or raise `UsageError` if that is any other folder."""
        remote.forget()
        if read_evaluation(out):
            raise UsageError(
                f"{out} holds the scores of another tool's masks, not a run; only compare, report "
                "and open_run take those"
            )
        if not is_output_folder(out):
            StoredTable(out).headings()  # A table alone will do; this raises if there is none.
        return cls(out.absolute())

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared_run, (self.out, self.stamp)

    def is_outdated(self) -> bool:
        """Tell whether a job has changed the folder since it was opened."""
        return self._stamp() != self.stamp

    def _stamp(self) -> tuple[str, ...]:
        record = read_record(self.out)  # Its file changes with each sign of life.
        return Location(str(self.out / TABLE)).stamp(), record.state, record.started

    @functools.cached_property
    def record(self) -> RunRecord:
        return read_record(self.out)

    @property
    def upright(self) -> bool:
        return self.record.upright

    @property
    def truth_reader(self) -> LabelReader:
        record = self.record
        class_files = frozenset(record.class_files)
        return LabelReader(record.labels, record.encoding, class_files, upright=self.upright)

    @functools.cached_property
    def table(self) -> StoredTable:
        """Its table. Until a job has ended, the records of the finished images stand in."""
        if self.record.state != "running":
            return StoredTable(self.out)
        if not (self.out / MANIFEST).exists():
            rows = StoredTable(self.out).rows() if (self.out / TABLE).exists() else None
            recorded = {one.row["image_id"]: one.table_row for one in self.completion_records()}
            return StoredTable.of(migrate.rows_so_far(rows, recorded))
        results = Results(Manifest.read(self.out / MANIFEST) or Manifest([], Columns()))
        for record in self.completion_records():
            case = results.case(record.row["image_id"])
            if case and case.had_stamp(record.image_stamp):
                results.put(cells_of(named(record.table_row, case)))
        results.write_to(file := io.BytesIO())
        return StoredTable(self.out, file.getvalue())

    def completion_records(self) -> Iterator[CompletionRecord]:
        return all_records(self.out, self.record.block_size)

    @property
    def images(self) -> dict[str, RunImage]:
        """The run's images by id, in the input's order."""
        return self._present_and_former[0]

    @property
    def former_images(self) -> list[RunImage]:
        """The images that only earlier runs in this folder had."""
        return self._present_and_former[1]

    @functools.cached_property
    def _present_and_former(self) -> tuple[dict[str, RunImage], list[RunImage]]:
        listed = map(self.image_of, self.table.rows(IMAGE_COLUMNS))
        images = {image.image_id: image for image in listed}
        if self._add_records(images) == 0:
            return images, []
        former = (one for one in self.completion_records() if one.row["image_id"] not in images)
        return images, list(map(RunImage.recorded, former))

    def _add_records(self, images: dict[str, RunImage]) -> int:
        """Add the records to the table's images, and count those of other images."""
        others = 0
        for record in brief_records(self.out, self.record.block_size):
            image = images.get(record.row.image_id)
            if image and image.shape:
                image.add_record(record)
            others += image is None
        return others

    def known_ids(self, holding: str = "") -> Iterator[str]:
        """Yield the id of each image that a job here was given, some of them twice.

        Those that are not `holding` a text may be left out, which is much quicker.
        """
        records = brief_records(self.out, self.record.block_size, holding)
        yield from (record.row.image_id for record in records)
        yield from ids_in(self.out / MANIFEST)
        with suppress(UsageError):
            yield from StoredTable(self.out).cells("image_id")

    def each_stored_image(self) -> Iterator[RunImage]:
        """Yield present and former images without keeping them, for a job that resumes."""
        recorded = set()
        for record in self.completion_records():
            recorded.add(record.row["image_id"])
            yield RunImage.recorded(record)
        yield from self.images_in_table("image_id", but=recorded)

    def images_in_table(self, column: str, but: Container[str]) -> Iterator[RunImage]:
        """Yield the images of the table's file, `but` those with certain cells in a column."""
        table = StoredTable(self.out)
        with suppress(UsageError):  # A job mends a table that is missing or damaged.
            where = np.array([cell not in but for cell in table.cells(column)])
            yield from map(RunImage.of, table.rows(IMAGE_COLUMNS, where))

    def shared_paths(self) -> dict[Path, str]:
        """Name what a worker must see of the run: its folder, and its photographs."""
        photos = input_paths(image.photo for image in self.images.values())
        return {self.out: f"the output folder {self.out}"} | photos

    def public_names(self, with_truth: bool = False) -> PublicNames:
        def files(side: str) -> Iterator[Location]:  # Only a manifest's images need be read.
            yield from filter(None, (getattr(image, side) for image in self.images.values()))

        if not with_truth:
            return PublicNames(self.record.inputs, files("photo"))
        return PublicNames(
            [*self.record.inputs, *self.record.truth], files("photo"), files("truth")
        )

    def why_unfinished(self) -> str | None:
        if self.record.state == "complete":
            return None
        asked = counted(self.record.summary.get("images", len(self.images)), "image")
        return (
            f"The run is unfinished: it has {len(self.images):,} of its {asked}. Give the same "
            "sled run command again, without --overwrite, to finish it."
        )

    def photo(self, image: RunImage, at_least: tuple[int, int] | None = None) -> Photo:
        """Read a photograph as the run turns it. With `at_least`, a JPEG may come reduced."""
        return read_photo(image.photo, at_least, self.upright)

    def truth(self, image: RunImage, photo_shape: tuple[int, int], tag: int | None) -> np.ndarray:
        """Read an image's truth, turned as its photograph, whose shape and EXIF tag are given."""
        if not image.truth_source:
            raise ImageError("it has no truth")
        mask = self.truth_reader.truth(Location.parse(image.truth_source), photo_shape, tag).mask
        if mask.shape != photo_shape:
            raise ImageError(f"{image.truth_source}: its size is not its photograph's")
        return mask

    def backdrop(self, image: RunImage, side: int) -> Photo:
        """Read the picture to draw an image's outlines on, of about `side` pixels."""
        image.require_photo()
        return self.photo(image, (side, side // 2))

    def image_of(self, row: Row) -> RunImage:
        return RunImage.of(row)

    def changed_mask(self, image: RunImage) -> MaskChange | None:
        return changed_mask(self.out, image)

    def automatic_mask(self, image: RunImage) -> np.ndarray:
        """Read the run's own mask, or compute it again if `masks/` holds something else."""
        if not image.shape:
            raise ImageError(image.error or f"{image.source}: the run made no mask of it")
        if self.changed_mask(image) is None:
            return read_mask(mask_location(self.out, image.image_id))
        settings = Settings(**self.record.settings)
        photo = photo_for(image.photo, settings)
        mask = segment_pixels(photo.pixels, settings, photo.shape, model=model_of(settings)).mask
        if np.count_nonzero(mask) != image.area:  # Another release made it, so its row is not true.
            raise ImageError(
                "the run's own mask is no longer in masks/, and cannot be made again here. Run "
                "the job again, which outlines that image anew"
            )
        return mask

    def analysis(self, image: RunImage, shape: tuple[int, int]) -> Analysis:
        """Analyse a photograph for the hints, with outlines of `shape`.

        Hints always use the default settings: they were tuned for those, and a baseline takes none.
        """
        settings = Settings(exif="apply" if self.upright else "stored")
        return analyse(photo_for(image.photo, settings).pixels, settings, shape)


@functools.lru_cache(maxsize=2)
def _shared_run(out: Path, _stamp: tuple[str, ...]) -> StoredRun:
    return StoredRun(out)
