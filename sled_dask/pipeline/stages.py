"""The inputs of a block's tasks, and the results that they hand on to each other."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from sled_dask._util.errors import OutputError
from sled_dask._util.messages import printable
from sled_dask.cluster.driver import Block
from sled_dask.cluster.tasks import Requirements, cause_of, step
from sled_dask.dataset.case import Case
from sled_dask.io.location import Digests
from sled_dask.labels.reading import LabelReader
from sled_dask.method.prepare import Prepared
from sled_dask.method.scale import ScaleResult
from sled_dask.store.images import CompletionRecord, RunImage
from sled_dask.store.scores import Store


@dataclass(frozen=True, kw_only=True)
class Context:
    """The facts about a job that every one of its tasks is given."""

    out: Path
    store: Store
    reader: LabelReader
    overlays: bool
    tile_min_pixels: float  #: workers draw the report's tiles of photographs with this many pixels
    requirements: Requirements

    def wants_tile(self, shape: tuple[int, ...]) -> bool:
        return shape[0] * shape[1] >= self.tile_min_pixels


def has_current_score(record: CompletionRecord, case: Case, reader: LabelReader) -> bool:
    """Tell whether the recorded row was scored against the truth that the image now has."""
    return record.row["status"] == "ok" and record.truth_stamp == reader.stamp(case.truth)


def recorded_image(case: Case, record: CompletionRecord | None) -> RunImage:
    """Describe the image as its record has it, or without one by its id and source alone."""
    if record:
        return RunImage.recorded(record)
    return RunImage(image_id=case.image_id, source=case.source)


@dataclass(frozen=True)
class Decoded:
    image: Prepared
    stamp: str
    digests: Digests
    orientation: int | None
    frames: int
    patient: str | None
    backdrop: bytes | None  #: for an overlay, or a tile of the report


@dataclass
class Stage:
    """One task's results for a block's images, by slot (an image's position in its block)."""

    errors: dict[int, str] = field(default_factory=dict)
    seconds: dict[int, float] = field(default_factory=dict)

    @contextmanager
    def attempt(self, slot: int, case: Case) -> Iterator[None]:
        """Time the work on one image, and record an exception as that image's error."""
        start = time.perf_counter()
        try:
            with step(case.image_id):
                yield
        except OutputError:
            raise  # A full disk is not this image's fault.
        except Exception as error:
            cause = cause_of(error)
            named = cause.startswith(str(case.photo))
            self.errors[slot] = printable(cause if named else f"{case.photo}: {cause}")
        self.seconds[slot] = time.perf_counter() - start


@dataclass(kw_only=True)
class PreparedBlock(Stage):
    block: Block
    store_stamp: int  #: before any of the block's tasks has written
    finished: dict[int, CompletionRecord]
    outdated: dict[int, CompletionRecord]  #: the records that no longer hold
    decoded: dict[int, Decoded] = field(default_factory=dict)

    def __sizeof__(self) -> int:  # Dask weighs moving a result by its size.
        return sum(
            item.image.rgb.nbytes + item.image.valid.nbytes for item in self.decoded.values()
        )


@dataclass
class ScaleBlock(Stage):
    results: dict[int, ScaleResult] = field(default_factory=dict)

    def __sizeof__(self) -> int:
        return sum(result.labels.nbytes for result in self.results.values())


@dataclass
class LearnedBlock(Stage):
    logits: dict[int, np.ndarray] = field(default_factory=dict)


class Stages(NamedTuple):
    """The results of all the tasks that a block's fusion depends on."""

    prepared: PreparedBlock
    scales: list[ScaleBlock]
    learned: LearnedBlock

    @classmethod
    def of(cls, prepared: PreparedBlock, others: Sequence[Stage]) -> "Stages":
        scales = [stage for stage in others if isinstance(stage, ScaleBlock)]
        learned = (stage for stage in others if isinstance(stage, LearnedBlock))
        return cls(prepared, scales, next(learned, LearnedBlock()))

    def error(self, slot: int) -> str | None:
        stages = (self.prepared, *self.scales, self.learned)
        return next((stage.errors[slot] for stage in stages if slot in stage.errors), None)


class Outcome(msgspec.Struct, frozen=True, gc=False):
    cells: tuple[Any, ...]  #: of its row, with the id first
    reused: bool = False
    tile: bytes | None = None  #: a JPEG for the report
