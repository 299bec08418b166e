"""Checking, on a worker, that what an earlier run recorded still holds."""

from msgspec.structs import replace

from sled_dask.inputs.discover import Case
from sled_dask.io.location import digests_of
from sled_dask.outputs.masks import mask_checksum, mask_location
from sled_dask.outputs.records import Record
from sled_dask.outputs.store import checksum
from sled_dask.pipeline.worker.block import Block
from sled_dask.pipeline.worker.context import Context
from sled_dask.pipeline.worker.heartbeat import step


def still_finished(context: Context, block: Block, records: dict[str, Record]) -> dict[int, Record]:
    """The records that still hold: the same input, and the mask and stored results intact."""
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


def _with_same_mask(context: Context, case: Case, record: Record) -> Record | None:
    """The record with the mask's present stamp; None if the mask has changed."""
    stamp = mask_location(context.out, case.image_id).stamp()
    if mask_checksum(context.out, case.image_id) != record.mask_checksum:
        return None
    return replace(record, mask_stamp=stamp)


def _with_same_photo(case: Case, record: Record) -> Record | None:
    """The record with the photograph's present stamp and both digests; None if it has changed."""
    stamp = case.image.stamp()
    if stamp == record.image_stamp and all(record.digests):
        return record
    digests = digests_of(case.image)
    if not digests.same_as(record.digests):
        return None
    return replace(record, image_stamp=stamp, image_digest=digests.sha, image_crc=digests.crc)
