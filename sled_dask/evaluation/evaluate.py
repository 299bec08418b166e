"""Scoring any tool's masks into the same table as a job's."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import some
from sled_dask.evaluation.metrics import all_missed, failure, mask_columns
from sled_dask.evaluation.summary import Tally
from sled_dask.inputs.gathering import list_masks
from sled_dask.inputs.pairing.rules import Masks, find_truths
from sled_dask.inputs.tables.manifest import Entry
from sled_dask.inputs.truth.convention import Convention
from sled_dask.inputs.truth.guesses import Guesses
from sled_dask.inputs.truth.predictions import read_prediction, shown_convention
from sled_dask.inputs.truth.reading import Reading
from sled_dask.inputs.truth.shapes import is_shapes
from sled_dask.io import layout
from sled_dask.io.location import Location
from sled_dask.io.names import unique_ids, without_mask_ending, without_prediction_ending
from sled_dask.masks.morphology import finely_resized
from sled_dask.masks.spans import Spans
from sled_dask.outputs.masks import mask_location
from sled_dask.outputs.run_record import is_learned, read_run_record, write_run_record
from sled_dask.outputs.table import Row, table_rows, write_table

THREADS = 4


class Prediction(NamedTuple):
    mask: Location
    subject: Entry  #: what it is paired as: its photograph if that is known, or else itself
    orientation: int | None = None
    was_example: bool = False


def evaluate(
    predictions: Path,
    truth: Sequence[Path],
    out: Path,
    values: Sequence[int] = (),
    resize: bool = False,
    distances: bool = False,
) -> tuple[list[Row], list[str]]:
    """Write a row for each truth mask; return the rows, and notes for the user.

    A truth without a prediction is a failure, as in the challenge: a tool cannot raise its
    mean by leaving hard images out. `resize` scales a prediction to its truth's size.
    """
    has_results = (out / layout.TABLE).exists() or (out / layout.RUN_RECORD).exists()
    if "predictions" not in read_run_record(out) and has_results:
        raise UsageError(f"{out} holds other results; choose another --out")
    if predictions.resolve().name == layout.MASKS and layout.is_output_folder(
        predictions.resolve().parent
    ):
        predictions = predictions.resolve().parent  # Its table knows what those masks are of.
    notes: list[str] = []
    masks = list_masks(truth, notes)
    predicted, expected = _paired(_predictions(predictions), masks, notes)
    if not predicted:
        raise UsageError(
            f"none of the masks in {predictions} has the name of one of the {len(expected)} truth "
            f"masks, such as {some(expected, 1)}. {' '.join(notes)}".strip()
        )
    convention = None if values else Guesses().renewed(expected, [], {}).convention
    notes += convention.notes() if convention else []
    upright = Reading.of(read_run_record(predictions)).upright
    reading = Reading(tuple(values), upright, convention, distances)
    if theirs := shown_convention([prediction.mask for prediction in predicted.values()]):
        notes.append(f"All sampled predictions have {theirs}, so all else is read as lesion.")
    ids = unique_ids([without_mask_ending(place.stem) for place in expected])
    with ThreadPoolExecutor(THREADS) as pool:
        row = partial(_row, reading=reading, theirs=theirs, resize=resize)
        rows = list(pool.map(row, ids, map(predicted.get, expected), expected))
    write_run_record(
        out,
        predictions=str(predictions.absolute()),
        truth=[str(path.absolute()) for path in truth],
        learned=is_learned(read_run_record(predictions)),
        summary=asdict(Tally(rows).summary()),
    )
    write_table(out, rows)
    return rows, notes


def _predictions(path: Path) -> list[Prediction]:
    """A run's own masks are named by id, so its table says what they are of."""
    if not (layout.is_output_folder(path) and (path / layout.TABLE).exists()):
        masks = list_masks([path / layout.MASKS if layout.is_output_folder(path) else path], []).all
        return [
            Prediction(mask, Entry(mask, name=without_prediction_ending(mask.stem)))
            for mask in masks
            if not is_shapes(mask)
        ]
    rows = [row for row in table_rows(path) if layout.mask_path(path, row["image_id"]).exists()]
    known = {mask_location(path.absolute(), row["image_id"]): row for row in rows}
    found = _predictions(path / layout.MASKS)
    for index, (mask, *_) in enumerate(found):
        if row := known.get(mask):
            entry = Entry(Location.parse(row["source"]), name=row["image_id"])
            found[index] = Prediction(
                mask, entry, row["exif_orientation"], bool(row["was_example"])
            )
    return found


def _paired(
    predictions: list[Prediction], masks: Masks, notes: list[str]
) -> tuple[dict[Location, Prediction], list[Location]]:
    """The prediction for each truth that has one, and all the truths."""
    predicted: dict[Location, Prediction] = {}
    subjects = [prediction.subject for prediction in predictions]
    truths, other_kinds, _, remarks = find_truths(subjects, masks)
    notes += remarks
    unused = []
    for prediction, truth in zip(predictions, truths, strict=True):
        if not truth:
            unused.append(prediction.mask)
        elif predicted.setdefault(truth, prediction) != prediction:
            raise UsageError(
                f"{prediction.mask}: another prediction has the same name; give one tool's masks "
                "at a time"
            )
    if unused:
        notes.append(f"Predictions without a truth, passed over ({len(unused):,}): {some(unused)}.")
    folders = {mask.folder for mask in other_kinds} - {mask.folder for mask in predicted}
    others = {*other_kinds, *(mask for mask in masks.all if mask.folder in folders)}
    return predicted, [mask for mask in masks.all if mask not in others]


def _row(
    image_id: str,
    prediction: Prediction | None,
    truth: Location,
    reading: Reading,
    theirs: Convention | None,
    resize: bool,
) -> Row:
    row = {
        "image_id": image_id,
        "source": prediction and str(prediction.mask),
        "truth_source": str(truth),
        "was_example": bool(prediction and prediction.was_example),
    }
    try:
        if prediction is None:
            raise ImageError(f"{truth}: there is no prediction for it")
        mask = read_prediction(prediction.mask, theirs)
        expected = reading.truth(truth, mask.shape, prediction.orientation)
    except ImageError as error:
        return (
            row
            | failure(str(error))
            | all_missed(truth, partial(reading.truth, shape=(0, 0), tag=None))
        )
    if resize and mask.shape != expected.mask.shape:
        mask = finely_resized(mask, expected.mask.shape)
    other = "the prediction, which --resize would scale, is"
    return row | mask_columns(Spans.of(mask), truth, lambda _: expected, reading.distances, other)
