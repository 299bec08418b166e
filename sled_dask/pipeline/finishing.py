"""Finishing an image: its mask, score and overlay, and the record that vouches for them."""

import functools
import time
import zlib
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from sled_dask import __version__
from sled_dask._util.errors import ImageError
from sled_dask._util.files import write_atomically
from sled_dask._util.replacing import Say
from sled_dask.cluster.driver import Block
from sled_dask.cluster.tasks import tell
from sled_dask.dataset.case import Case
from sled_dask.dataset.copies import identity_of
from sled_dask.io.layout import STATE, overlay_path
from sled_dask.io.location import Location
from sled_dask.labels.label import Label
from sled_dask.labels.raster import read_mask
from sled_dask.learn.model import Finding, model_of
from sled_dask.masks.png import encode_spans
from sled_dask.masks.spans import Spans
from sled_dask.method.outline import Analysis
from sled_dask.method.segment import ScoredMask, draw
from sled_dask.method.settings import Settings
from sled_dask.pipeline.stages import (
    Context,
    Decoded,
    Outcome,
    PreparedBlock,
    Stage,
    Stages,
    has_current_score,
    recorded_image,
)
from sled_dask.report.overlay import OVERLAY_SIDE, TILE_SIDE, outlined_jpeg, overlay_jpeg
from sled_dask.review.hand_edits import HandEdits
from sled_dask.scoring.metrics import counts_if_missed, failure, mask_columns
from sled_dask.store.folder import mask_checksum, mask_location, remove_image_files, write_mask
from sled_dask.store.images import CompletionRecord, RunImage, read_block_records, write_records
from sled_dask.store.rows import Row, cells_of, named
from sled_dask.store.scores import checksum

ReadTruth = Callable[[Location], Label]


def finish_image(
    context: Context, slot: int, stages: Stages, edits: HandEdits
) -> tuple[CompletionRecord | None, Outcome]:
    """Finish one image. Return its record, if it has a mask, and the outcome for the client."""
    prepared = stages.prepared
    case = prepared.block.cases[slot]
    stage = Stage()
    record = tile = None
    error = stages.error(slot)
    with stage.attempt(slot, case):
        if slot in prepared.finished:
            record = _rescored(context, case, prepared.finished[slot])
        elif not error:
            record, tile = _outlined(context, slot, stages, edits)
        case.check_container()
    if record is None or slot in stage.errors:
        earlier = prepared.finished.get(slot) or prepared.outdated.get(slot)
        _keep(edits, recorded_image(case, earlier))
        remove_image_files(context.out, case.image_id)  # They would be of an older input.
        missed = counts_if_missed(case.truth, _cached_truth(context, None, None))
        return None, Outcome(cells_of(named(failure(error or stage.errors[slot]) | missed, case)))
    if context.overlays and not overlay_path(context.out, case.image_id).exists():
        _draw_overlay(context, case, record.row)
    return record, Outcome(cells_of(record.table_row), slot in prepared.finished, tile)


def give_up(context: Context, warn: Say, block: Block, slot: int, cause: str) -> Outcome:
    """Fail an image that no worker survives. This runs on the client, so it reads no truth."""
    case = block.cases[slot]
    records = read_block_records(context.out, context.store.block_size, block.number)
    edits = HandEdits(context.out, context.reader.upright)
    if news := edits.keep(recorded_image(case, records.get(case.image_id))):
        warn(news)
    remove_image_files(context.out, case.image_id)
    return Outcome(cells_of(named(failure(f"{case.photo}: {cause}"), case)))


def _outlined(
    context: Context, slot: int, stages: Stages, edits: HandEdits
) -> tuple[CompletionRecord, bytes | None]:
    """Fuse, write and score one image. Return its record, and its tile if the report wants one."""
    start = time.perf_counter()
    prepared, scales, learned = stages
    case = prepared.block.cases[slot]
    decoded = prepared.decoded[slot]
    results = [scale.results[slot] for scale in scales]
    model = model_of(context.store.settings)
    finding = model and Finding(decoded.image, learned.logits[slot], model.only_flagged)
    drawn = draw(Analysis(decoded.image, results, context.store.settings), finding)
    overlay_path(context.out, case.image_id).unlink(missing_ok=True)
    png = encode_spans(drawn.spans)
    png_checksum = zlib.crc32(png)
    _keep_what_is_replaced(edits, case, prepared.outdated.get(slot), decoded, png_checksum)
    write_mask(context.out, case.image_id, png)
    mask_stamp = mask_location(context.out, case.image_id).stamp()
    truth_stamp = context.reader.stamp(case.truth)
    read_truth = _cached_truth(context, drawn.spans.shape, decoded.orientation)
    row = _row(context, case, decoded, drawn, read_truth)
    row["prepare_seconds"] = prepared.seconds[slot]
    row["scales_seconds"] = sum(scale.seconds[slot] for scale in scales)
    row["scales_seconds"] += learned.seconds.get(slot, 0)
    row["fuse_seconds"] = time.perf_counter() - start
    record = CompletionRecord(
        store_row=prepared.block.number * context.store.block_size + slot,
        image_stamp=decoded.stamp,
        image_digest=decoded.digests.sha,
        image_crc=decoded.digests.crc,
        truth_stamp=truth_stamp,
        mask_checksum=png_checksum,
        mask_stamp=mask_stamp,
        store_checksum=checksum(results),
        row=row,
    )
    if not decoded.backdrop:
        return record, None
    is_ok = row["status"] == "ok"
    truth = read_truth(case.truth).mask if case.truth and _is_scored(row) else None
    return record, _pictures(context, case, decoded.backdrop, drawn.spans, truth, is_ok)


def _row(
    context: Context, case: Case, decoded: Decoded, drawn: ScoredMask, read_truth: ReadTruth
) -> Row:
    row = mask_columns(drawn.spans, case.truth, read_truth, context.reader.distances)
    return named(row, case) | {
        "exif_orientation": decoded.orientation,
        "frames_left_out": max(decoded.frames - 1, 0),
        "version": __version__,
        "fingerprint": decoded.image.fingerprint,
        "patient_digest": decoded.patient,
        "confidence": drawn.assessment.confidence,
        "needs_review": bool(drawn.assessment.review_reason),
        "review_reason": drawn.assessment.review_reason,
        "was_example": _was_example(decoded, context.store.settings),
    }


def _is_scored(row: Row) -> bool:
    return row["jaccard"] is not None


def _was_example(decoded: Decoded, settings: Settings) -> bool:
    model = model_of(settings)
    return bool(model and model.has_seen(decoded.digests.sha, decoded.image.fingerprint))


def _pictures(
    context: Context,
    case: Case,
    backdrop: bytes,
    mask: Spans,
    truth: np.ndarray | None,
    is_ok: bool,
) -> bytes | None:
    """Write the overlay and return the report's tile, as far as they are wanted."""
    if context.overlays:
        _write_overlay(context, case, outlined_jpeg(backdrop, OVERLAY_SIDE, mask, truth))
    if is_ok and context.wants_tile(mask.shape):
        return outlined_jpeg(backdrop, TILE_SIDE, mask, truth)
    return None


def _keep_what_is_replaced(
    edits: HandEdits,
    case: Case,
    record: CompletionRecord | None,
    decoded: Decoded,
    new_checksum: int,
) -> None:
    """Keep a hand edit of the mask file that is about to be replaced."""
    # A killed run leaves masks without records. Those that equal the new mask are no edits.
    if mask_checksum(edits.out, case.image_id) == new_checksum:
        return
    unrecorded = RunImage(
        image_id=case.image_id,
        source=case.source,
        orientation=decoded.orientation,
        shape=decoded.image.input_shape,
        photo_stamp=decoded.stamp,
        digests=decoded.digests,
        mask_checksum=new_checksum,
    )
    _keep(edits, RunImage.recorded(record) if record else unrecorded)


def _keep(edits: HandEdits, image: RunImage) -> None:
    if news := edits.keep(image):
        tell(news)


def _cached_truth(context: Context, shape: tuple[int, ...] | None, tag: int | None) -> ReadTruth:
    """Make a function that reads the truth only once, for the score and for the pictures."""
    return functools.cache(lambda truth: context.reader.truth(truth, shape, tag))


def _rescored(context: Context, case: Case, record: CompletionRecord) -> CompletionRecord:
    row = dict(record.row)
    if not row.get("fingerprint"):
        row |= identity_of(case.photo, context.store.settings)
    stamp = context.reader.stamp(case.truth)
    if not has_current_score(record, case, context.reader):
        mask = Spans.of(read_mask(mask_location(context.out, case.image_id)))
        read_truth = _cached_truth(context, mask.shape, row["exif_orientation"])
        row |= mask_columns(mask, case.truth, read_truth, context.reader.distances)
        if overlay_path(context.out, case.image_id).exists():
            _draw_overlay(context, case, row)
    return replace(record, row=named(row, case), truth_stamp=stamp)


def _draw_overlay(context: Context, case: Case, row: Row) -> None:
    """Draw the overlay from the files, for an image that an earlier run finished."""
    truth = case.truth if _is_scored(row) else None
    with suppress(ImageError):  # The input has just gone; the next run reports that.
        mask = read_mask(mask_location(context.out, case.image_id))
        _write_overlay(context, case, overlay_jpeg(case.photo, mask, truth, context.reader))


def _write_overlay(context: Context, case: Case, jpeg: bytes) -> None:
    write_atomically(overlay_path(context.out, case.image_id), jpeg, scratch=context.out / STATE)


def record_block(
    context: Context, prepared: PreparedBlock, records: list[CompletionRecord]
) -> None:
    """Replace the records of the block's cases. The store's other images keep theirs."""
    context.requirements.check()
    size, (number, cases) = context.store.block_size, prepared.block
    ours = {case.image_id for case in cases.values()}
    stored = read_block_records(context.out, size, number)
    others = [record for image_id, record in stored.items() if image_id not in ours]
    stamp = context.store.stamp(number)
    for record in records + [one for one in others if one.store_stamp == prepared.store_stamp]:
        record.store_stamp = stamp  # Their rows were only copied into the new chunks.
    write_records(context.out, size, number, others + records)
