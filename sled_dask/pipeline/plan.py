"""Cutting a job into blocks, around whatever an earlier run has finished."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from sled_dask._util.messages import counted
from sled_dask.cluster.driver import Block
from sled_dask.dataset.case import Case
from sled_dask.method.prepare import BACKBONE_SIZE
from sled_dask.method.settings import Settings
from sled_dask.pipeline.earlier import Earlier
from sled_dask.pipeline.job import Job
from sled_dask.store.scores import SMALL_ARRAYS

#: A block's pictures and labels are in one worker's memory at once, which bounds its size.
LARGEST_BLOCK = 192
BLOCK_BYTES = 60e6
#: The limit on a small cluster. It keeps a worker under 300 MB at 30 megapixels.
LARGEST_USUAL_BLOCK = 144
#: A working pixel's bytes as RGB and validity. Each scale's label adds 2.
PIXEL_BYTES = 4
#: From this many images on, blocks are large enough to keep files per image below 6.
ARCHIVE = 64
SMALLEST_ARCHIVE_BLOCK = 4
#: With fewer, workers stand idle at the end; with more, the scheduler has more to do.
BLOCKS_PER_WORKER = 8
#: Rough sizes for the estimate of disk use, from the ISIC 2016 images.
STORED_BYTES_PER_LABEL = 0.27
MASK_BYTES = 10e3
OVERLAY_BYTES = 100e3


@dataclass(frozen=True)
class Plan:
    block_size: int
    blocks: list[Block]  #: of the images that need a worker; those with unfinished ones first
    row_ids: list[str]  #: the id in each row of the store; "" where it is free


def make_plan(cases: Sequence[Case], earlier: Earlier, block_size: int) -> Plan:
    """Assign images to blocks. Recorded ones keep their store rows; others take the free ones."""
    row_ids = list(earlier.row_ids)
    free = (row for row in itertools.count() if row >= len(row_ids) or not row_ids[row])
    members: dict[int, dict[int, Case]] = defaultdict(dict)
    for case in cases:
        if case.image_id not in earlier.kept:
            row = earlier.rows[case.image_id] if case.image_id in earlier.rows else next(free)
            row_ids[row : row + 1] = [case.image_id]
            members[row // block_size][row % block_size] = case
    blocks = [Block(*item) for item in sorted(members.items())]
    blocks.sort(key=lambda block: all(one.image_id in earlier.done for one in block.cases.values()))
    return Plan(block_size, blocks, row_ids)


def largest_block(settings: Settings) -> int:
    image_bytes = settings.width * settings.height * (PIXEL_BYTES + 2 * len(settings.scales))
    image_bytes += 3 * math.prod(BACKBONE_SIZE) if settings.learned else 0
    return min(LARGEST_BLOCK, int(BLOCK_BYTES / image_bytes))


def choose_block_size(job: Job, images: int, workers: int, stored_size: int | None) -> int:
    """Choose the images per block: 1 for a few, so that scales run in parallel; tens for many."""
    if job.block_size:
        return min(job.block_size, LARGEST_BLOCK, max(images, stored_size or 1))
    if stored_size and not workers:
        return stored_size
    smallest = SMALLEST_ARCHIVE_BLOCK if images >= ARCHIVE else 1
    # The more workers one scheduler feeds, the longer each task must keep its worker busy.
    busy = min(workers, images // workers) if images >= ARCHIVE else 1
    size = max(busy, min(images // (BLOCKS_PER_WORKER * workers), LARGEST_USUAL_BLOCK))
    size = max(smallest, min(size, largest_block(job.settings)))
    # A new size means copying the store, which pays only when a trial has grown into an archive.
    return stored_size if stored_size and stored_size >= max(smallest, size / 4) else size


def describe(job: Job, plan: Plan, images: int, done: int) -> list[str]:
    """Describe the plan in figures, for a dry run."""
    scales = job.settings.scales
    blocks = math.ceil(images / plan.block_size)
    files = images * (1 + job.overlays) + blocks * (len(scales) + len(SMALL_ARRAYS) + 1)
    per_image = (
        _labels_per_image(job.settings) * STORED_BYTES_PER_LABEL
        + MASK_BYTES
        + OVERLAY_BYTES * job.overlays
    )
    return [
        f"Output:  {job.out}",
        f"Images:  {images:,} ({done:,} already done), in {counted(blocks, 'block')} of "
        f"{plan.block_size}",
        f"Scales:  {len(scales)} ({', '.join(map(str, scales))})",
        f"Tasks:   {len(plan.blocks) * (len(scales) + 2 + bool(job.settings.learned)):,}",
        f"Files:   about {files:,}",
        f"Disk:    about {math.ceil(images * per_image / 1e6):,} MB",
    ]


def _labels_per_image(settings: Settings) -> int:
    return settings.width * settings.height * len(settings.scales)
