"""Scoring any tool's masks into the same table as a job's."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path

from sled_dask.errors import ImageError, UsageError
from sled_dask.evaluation.metrics import failure, mask_columns
from sled_dask.evaluation.summary import summarise
from sled_dask.inputs.decode import read_mask
from sled_dask.inputs.discover import list_masks
from sled_dask.inputs.location import Location
from sled_dask.inputs.naming import unique_ids, without_mask_ending, without_prediction_ending
from sled_dask.inputs.pairing import pair
from sled_dask.outputs import layout
from sled_dask.outputs.run_record import read_run_record, write_run_record
from sled_dask.outputs.table import Row, write_table

THREADS = 4


def evaluate(predictions: Path, truth: Sequence[Path], out: Path) -> tuple[list[Row], int]:
    """Write a row for each truth mask; return the rows and the number of unused predictions.

    A truth without a prediction is a failure, as in the challenge: a tool cannot raise its
    mean by leaving hard images out.
    """
    earlier = read_run_record(out)
    if "predictions" not in earlier and any(
        (out / name).exists() for name in (layout.TABLE, layout.RUN_RECORD)
    ):
        raise UsageError(f"{out} holds other results; choose another --out")
    masks = list_masks(
        [predictions / layout.MASKS if layout.is_output_folder(predictions) else predictions]
    )
    expected = list_masks(truth)
    pairs = pair([(without_prediction_ending(mask.stem), mask) for mask in masks], expected)
    if not pairs:
        raise UsageError(
            f"none of the {len(masks)} masks in {predictions} has the name of one of the "
            f"{len(expected)} truth masks"
        )
    predicted = {place: masks[index] for index, place in pairs.items()}
    if len(predicted) < len(pairs):
        twice = next(
            masks[index] for index, place in pairs.items() if predicted[place] != masks[index]
        )
        raise UsageError(
            f"{twice}: another prediction has the same name; give one tool's masks at a time"
        )
    ids = unique_ids([without_mask_ending(place.stem) for place in expected])
    with ThreadPoolExecutor(THREADS) as pool:
        rows = list(pool.map(_row, ids, map(predicted.get, expected), expected))
    write_run_record(
        out,
        predictions=str(predictions.absolute()),
        truth=[str(path.absolute()) for path in truth],
        summary=asdict(summarise(rows, len(rows))),
    )
    write_table(out, rows, {})
    return rows, len(masks) - len(pairs)


def _row(image_id: str, prediction: Location | None, truth: Location) -> Row:
    row = {
        "image_id": image_id,
        "source": prediction and str(prediction),
        "truth_source": str(truth),
    }
    if prediction is None:
        return row | failure(f"{truth}: there is no prediction for it")
    try:
        return row | mask_columns(read_mask(prediction), truth)
    except ImageError as error:
        return row | failure(str(error))
