"""The tasks of a block: prepare, one scale, and fuse; or all three in one.

A bad image must not stop its block, so each step turns its error into that image's failure.
"""

from msgspec.structs import replace

from sled_dask._util.errors import ImageError
from sled_dask.cluster.driver import Block, Results
from sled_dask.cluster.tasks import step, tell
from sled_dask.dataset.case import Case
from sled_dask.io.decoding import dicom_patient, photo_for
from sled_dask.io.image_kind import is_flat
from sled_dask.io.location import digests_of
from sled_dask.learn.model import model_of
from sled_dask.method.prepare import prepare
from sled_dask.method.segment import COMPILING_NOTICE, compile_kernels, segment_scale
from sled_dask.pipeline.finishing import finish_image, record_block
from sled_dask.pipeline.stages import (
    Context,
    Decoded,
    LearnedBlock,
    PreparedBlock,
    ScaleBlock,
    Stage,
    Stages,
)
from sled_dask.report.overlay import OVERLAY_SIDE, TILE_SIDE, compressed_backdrop
from sled_dask.review.hand_edits import HandEdits
from sled_dask.store.folder import mask_checksum, mask_location
from sled_dask.store.images import CompletionRecord, read_block_records
from sled_dask.store.scores import checksum


def prepare_block(context: Context, block: Block) -> PreparedBlock:
    """Decode and clean the images that no earlier run has finished."""
    context.requirements.get_ready()
    records = read_block_records(context.out, context.store.block_size, block.number)
    stamp = context.store.stamp(block.number)
    finished = still_finished(context, block, records)
    outdated = {
        slot: records[case.image_id]
        for slot, case in block.cases.items()
        if case.image_id in records and slot not in finished
    }
    stage = PreparedBlock(block=block, store_stamp=stamp, finished=finished, outdated=outdated)
    for slot, case in block.cases.items():
        if slot not in stage.finished:
            with stage.attempt(slot, case):
                stage.decoded[slot] = _decode(context, case)
    return stage


def scale_block(context: Context, scale: int, prepared: PreparedBlock) -> ScaleBlock:
    """Segment the block's images at one scale, and store their superpixels."""
    context.requirements.get_ready()
    stage = ScaleBlock()
    for slot, decoded in prepared.decoded.items():
        with stage.attempt(slot, prepared.block.cases[slot]):
            stage.results[slot] = segment_scale(decoded.image, scale, context.store.settings)
    context.requirements.check()
    context.store.write_labels(prepared.block.number, scale, stage.results)
    return stage


def learned_block(context: Context, prepared: PreparedBlock) -> LearnedBlock:
    """Compute the learned model's logits for each of the block's images."""
    context.requirements.get_ready()
    model = model_of(context.store.settings)  # If it cannot be read, that is no image's fault.
    assert model
    stage = LearnedBlock()
    for slot, decoded in prepared.decoded.items():
        with stage.attempt(slot, prepared.block.cases[slot]):
            stage.logits[slot] = model.find(decoded.image).logits
    return stage


def fuse_block(context: Context, prepared: PreparedBlock, *others: Stage) -> Results:
    """Write each image's mask and score it; last of all, record the block as complete."""
    context.requirements.get_ready()
    stages = Stages.of(prepared, others)
    results = {
        slot: [scale.results[slot] for scale in stages.scales]
        for slot in prepared.decoded
        if all(slot in scale.results for scale in stages.scales)
    }
    context.store.write_small_arrays(prepared.block.number, results)
    edits = HandEdits(context.out, context.reader.upright)
    ends = [finish_image(context, slot, stages, edits) for slot in prepared.block.cases]
    record_block(context, prepared, [record for record, _ in ends if record])
    return Results([outcome for _, outcome in ends])


def isolated_block(context: Context, block: Block) -> Results:
    """Run all of a block's steps in one task, so that a worker's death has one cause to blame."""
    prepared = prepare_block(context, block)
    scales = [scale_block(context, scale, prepared) for scale in context.store.settings.scales]
    learned = [learned_block(context, prepared)] if context.store.settings.learned else []
    return fuse_block(context, prepared, *scales, *learned)


def _decode(context: Context, case: Case) -> Decoded:
    # The stamp comes first: if the file changes while it is read, the next run notices.
    stamp = case.photo.stamp()
    content = case.photo.read()
    data = content.getvalue() if content else None
    digests = digests_of(case.photo, data)
    photo = photo_for(case.photo, context.store.settings, content)
    if is_flat(photo.pixels):
        raise ImageError(
            "it has only a few flat values, so it is a mask and not a photograph; give it with "
            "--truth, or move it away"
        )
    image = prepare(photo.pixels, context.store.settings, photo.shape)
    backdrop = None
    if context.overlays or context.wants_tile(photo.shape):
        backdrop = compressed_backdrop(
            photo.pixels, OVERLAY_SIDE if context.overlays else TILE_SIDE
        )
    patient = dicom_patient(case.photo, data)
    return Decoded(image, stamp, digests, photo.orientation, photo.frames, patient, backdrop)


def still_finished(
    context: Context, block: Block, records: dict[str, CompletionRecord]
) -> dict[int, CompletionRecord]:
    """Find the records that still hold: the same input, and mask and stored results intact."""
    claims = {}
    for slot, case in block.cases.items():
        with step(case.image_id):
            record = records.get(case.image_id)
            record = record and _with_same_mask(context, case, record)
            record = record and _with_same_photo(case, record)
        if record:
            claims[slot] = record
    stored = context.store.read_block(block.number, list(claims)) if claims else {}
    return {
        slot: record
        for slot, record in claims.items()
        if checksum(stored[slot]) == record.store_checksum
    }


def _with_same_mask(
    context: Context, case: Case, record: CompletionRecord
) -> CompletionRecord | None:
    """Return the record with the mask's present stamp, or None if the mask has changed."""
    stamp = mask_location(context.out, case.image_id).stamp()
    if mask_checksum(context.out, case.image_id) != record.mask_checksum:
        return None
    return replace(record, mask_stamp=stamp)


def _with_same_photo(case: Case, record: CompletionRecord) -> CompletionRecord | None:
    """Return the record with the photograph's present stamp and digests, or None if it changed."""
    stamp = case.photo.stamp()
    if stamp == record.image_stamp and all(record.digests):
        return record
    digests = digests_of(case.photo)
    if not digests.same_as(record.digests):
        return None
    return replace(record, image_stamp=stamp, image_digest=digests.sha, image_crc=digests.crc)


def set_up_worker() -> None:
    compile_kernels(announce=lambda: tell(COMPILING_NOTICE))
