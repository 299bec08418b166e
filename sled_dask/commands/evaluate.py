"""`sled evaluate`: score any tool's masks into the same table as a job's."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.display import Display
from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import some
from sled_dask._util.replacing import scratch_beside
from sled_dask.cluster.choice import Cluster
from sled_dask.cluster.driver import ImageMap, map_images
from sled_dask.cluster.tasks import input_paths
from sled_dask.commands.options import EvaluateOptions
from sled_dask.discover.earlier import Guesses
from sled_dask.discover.gathering import list_labels
from sled_dask.discover.manifest import ListedImage
from sled_dask.discover.notes import label_notes, pairing_notes
from sled_dask.discover.pairing import LabelFiles, find_truths
from sled_dask.io import layout
from sled_dask.io.location import Location
from sled_dask.io.names import unique_ids, without_mask_ending, without_prediction_ending
from sled_dask.labels.encoding import MaskEncoding
from sled_dask.labels.raster import read_prediction, unanimous_encoding
from sled_dask.labels.reading import TruthReader, is_shapes
from sled_dask.masks.morphology import finely_resized
from sled_dask.masks.spans import Spans
from sled_dask.results.folder import check_is_no_file, mask_location
from sled_dask.results.record import EvaluationRecord, read_evaluation, read_record, write_record
from sled_dask.results.table import Row, table_rows, write_table
from sled_dask.scoring.metrics import counts_if_missed, failure, mask_columns
from sled_dask.scoring.summary import Tally, Totals, summary_lines


class Prediction(NamedTuple):
    mask: Location
    subject: ListedImage  #: what it is paired as: its photograph if that is known, or else itself
    orientation: int | None = None
    was_example: bool = False


class Pair(NamedTuple):
    """A truth and its prediction, if it has one."""

    image_id: str
    truth: Location
    prediction: Prediction | None

    def naming_columns(self) -> Row:
        return {
            "image_id": self.image_id,
            "source": self.prediction and str(self.prediction.mask),
            "truth_source": str(self.truth),
            "was_example": bool(self.prediction and self.prediction.was_example),
        }


def evaluate(options: EvaluateOptions, cluster: Cluster, display: Display) -> Totals:
    """Write a row for each truth mask, and return the totals.

    A truth without a prediction is a failure, as in the challenge: a tool cannot raise its
    mean by leaving hard images out.
    """
    predictions = options.predictions
    out = options.out or Path(f"{predictions.resolve().name.removesuffix('.zip')}-scores")
    check_is_no_file(out)
    has_results = (out / layout.TABLE).exists() or (out / layout.RUN_RECORD).exists()
    if has_results and not read_evaluation(out):
        raise UsageError(f"{out} holds other results; choose another --out")
    folder = predictions.resolve()
    if folder.name == layout.MASKS and layout.is_output_folder(folder.parent):
        predictions = folder.parent  # Its table knows what those masks are of.
    pairs, notes = _pairs(predictions, options.truth)
    record = read_record(predictions)
    task, encodings = _scoring(pairs, options, record.upright)
    display.warn(*notes, *encodings)
    rows = _rows(task, cluster, out, display)
    tally = Tally(rows)
    summary = tally.summary()
    evaluation = EvaluationRecord(
        predictions=str(predictions.absolute()),
        truth=[str(path.absolute()) for path in options.truth],
        learned=record.is_learned,
        summary=asdict(summary),
    )
    write_record(out, evaluation)
    write_table(out, rows)
    display.say("\n".join([*summary_lines(summary, tally), f"Table: {out / layout.TABLE}"]))
    return summary


def _pairs(predictions: Path, truth: Sequence[Path]) -> tuple[list[Pair], list[str]]:
    """Pair each truth with its prediction. Also return notes for the user."""
    masks = list_labels(truth)
    notes = label_notes(masks)
    predicted, expected = _paired(_predictions(predictions), masks, notes)
    if not predicted:
        raise UsageError(
            f"none of the masks in {predictions} has the name of one of the {len(expected)} truth "
            f"masks, such as {some(expected, 1)}. {' '.join(notes)}".strip()
        )
    ids = unique_ids([without_mask_ending(place.stem) for place in expected])
    return list(map(Pair, ids, expected, map(predicted.get, expected))), notes


def _scoring(
    pairs: list[Pair], options: EvaluateOptions, upright: bool
) -> tuple[ImageMap, list[str]]:
    """Learn how both sets encode their masks, and make the workers' task. Also return notes."""
    truths = [pair.truth for pair in pairs]
    predicted = [pair.prediction.mask for pair in pairs if pair.prediction]
    encoding = None if options.truth_values else Guesses().renewed(truths, [], {}).encoding
    notes = encoding.notes() if encoding else []
    if theirs := unanimous_encoding(predicted):
        notes.append(f"All sampled predictions have {theirs}, so all else is read as lesion.")
    reader = TruthReader(options.truth_values, upright, encoding, options.distances)
    score = partial(score_pair, reader=reader, theirs=theirs, resize=options.resize)
    return ImageMap(score, pairs, input_paths(truths, predicted)), notes


def _rows(task: ImageMap, cluster: Cluster, out: Path, display: Display) -> list[Row]:
    with (
        scratch_beside(out / layout.TABLE, display.say) as home,
        map_images(task, cluster, home, display) as results,
    ):
        scores = [failure(str(one)) if isinstance(one, ImageError) else one for one in results]
    return [pair.naming_columns() | score for pair, score in zip(task.items, scores, strict=True)]


def _predictions(path: Path) -> list[Prediction]:
    """List the predicted masks. A run's are named by id, so its table gives their photographs."""
    if not (layout.is_output_folder(path) and (path / layout.TABLE).exists()):
        masks = list_labels([path / layout.MASKS if layout.is_output_folder(path) else path]).all
        return [
            Prediction(mask, ListedImage(mask, name=without_prediction_ending(mask.stem)))
            for mask in masks
            if not is_shapes(mask)
        ]
    rows = [row for row in table_rows(path) if layout.mask_path(path, row["image_id"]).exists()]
    known = {mask_location(path.absolute(), row["image_id"]): row for row in rows}
    found = _predictions(path / layout.MASKS)
    for index, (mask, *_) in enumerate(found):
        if row := known.get(mask):
            entry = ListedImage(Location.parse(row["source"]), name=row["image_id"])
            found[index] = Prediction(
                mask, entry, row["exif_orientation"], bool(row["was_example"])
            )
    return found


def _paired(
    predictions: list[Prediction], masks: LabelFiles, notes: list[str]
) -> tuple[dict[Location, Prediction], list[Location]]:
    """Return the prediction for each truth that has one, and all the truths. Add to `notes`."""
    predicted: dict[Location, Prediction] = {}
    subjects = [prediction.subject for prediction in predictions]
    pairing = find_truths(subjects, masks)
    notes += pairing_notes(pairing)
    unused = []
    for prediction, truth in zip(predictions, pairing.truths, strict=True):
        if not truth:
            unused.append(prediction.mask)
        elif predicted.setdefault(truth, prediction) != prediction:
            raise UsageError(
                f"{prediction.mask}: another prediction has the same name; give one tool's masks "
                "at a time"
            )
    if unused:
        notes.append(f"Predictions without a truth, passed over ({len(unused):,}): {some(unused)}.")
    folders = {mask.folder for mask in pairing.other_kinds} - {mask.folder for mask in predicted}
    others = {*pairing.other_kinds, *(mask for mask in masks.all if mask.folder in folders)}
    return predicted, [mask for mask in masks.all if mask not in others]


def score_pair(pair: Pair, reader: TruthReader, theirs: MaskEncoding | None, resize: bool) -> Row:
    """Score one prediction on a worker. `theirs` is the encoding that the predictions have."""
    _, truth, prediction = pair
    try:
        if prediction is None:
            raise ImageError(f"{truth}: there is no prediction for it")
        mask = read_prediction(prediction.mask, theirs)
        expected = reader.truth(truth, mask.shape, prediction.orientation)
    except ImageError as error:
        read = partial(reader.truth, shape=(0, 0), tag=None)
        return failure(str(error)) | counts_if_missed(truth, read)
    if resize and mask.shape != expected.mask.shape:
        mask = finely_resized(mask, expected.mask.shape)
    other = "the prediction, which --resize would scale, is"
    return mask_columns(Spans.of(mask), truth, lambda _: expected, reader.distances, other)
