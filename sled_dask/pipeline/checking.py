"""Checking, on a worker, that what an earlier run recorded still holds."""

from dataclasses import replace

from sled_dask.outputs.masks import mask_checksum
from sled_dask.outputs.records import Record, read_block_records
from sled_dask.outputs.store import checksum
from sled_dask.pipeline.context import Context
from sled_dask.pipeline.plan import Block
from sled_dask.pipeline.pulse import step


def still_finished(context: Context, block: Block) -> dict[int, Record]:
    """The records that still hold: the same input, and the mask and stored results intact."""
    records = read_block_records(context.out, context.store.block_size, block.number)
    claims = {}
    for slot, case in block.cases.items():
        record = records.get(case.image_id)
        with step(case.image_id):
            if record and record.mask_checksum == mask_checksum(context.out, case.image_id):
                stamp = case.image.stamp()
                if stamp == record.image_stamp or case.image.digest() == record.image_digest:
                    claims[slot] = replace(record, image_stamp=stamp)
    stored = context.store.read_block(block.number, list(claims)) if claims else {}
    return {
        slot: record
        for slot, record in claims.items()
        if checksum(stored[slot]) == record.store_checksum
    }
