"""`sled evaluate`: score any tool's outlines into the same table as a job's."""

import os
import zlib
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.display import Display
from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import listed, printable, some
from sled_dask._util.replacing import scratch_beside
from sled_dask.cluster.choice import Cluster
from sled_dask.cluster.driver import ImageMap, map_images
from sled_dask.dataset.gathering import list_labels
from sled_dask.dataset.manifest import ListedImage
from sled_dask.dataset.metadata import joined_metadata
from sled_dask.dataset.notes import join_notes, label_notes, pairing_notes
from sled_dask.dataset.pairing import LabelFiles, find_truths
from sled_dask.io import layout
from sled_dask.io.location import Location, input_paths
from sled_dask.io.names import unique_ids, without_mask_ending, without_prediction_ending
from sled_dask.labels.encoding import learn_encoding, mask_raster
from sled_dask.labels.label import Label, UnlabelledError
from sled_dask.labels.options import UNLABELLED, LabelOptions
from sled_dask.labels.provenance import ACCEPTED, CORRECTED
from sled_dask.labels.raster import read_prediction, unanimous_encoding
from sled_dask.labels.reading import LabelReader, is_shapes, returned
from sled_dask.labels.shapes import Size
from sled_dask.labels.survey import survey
from sled_dask.masks.morphology import finely_resized
from sled_dask.masks.spans import Spans
from sled_dask.scoring.groups import column_named, figures_by
from sled_dask.scoring.metrics import counts_if_missed, failure, is_unlabelled, mask_columns
from sled_dask.scoring.summary import Tally, Totals, summary_lines
from sled_dask.store.folder import check_is_no_file, mask_location
from sled_dask.store.record import EvaluationRecord, read_evaluation, read_record, write_record
from sled_dask.store.table import METADATA, Row, is_scored, table_rows, user_names, write_table

#: Where neither side nor a photograph gives a size, shares of the sides are drawn at this one.
GRID = (1024, 1024)
_ON_GRID = "drawn at 1024x1024 for want of a size, so its areas and distances are not the image's"
_IS_A_PERSONS = "is a person's"
_MISSING = "there is no prediction for it"


class Prediction(NamedTuple):
    label: Location
    subject: ListedImage  #: what it is paired as: its photograph if that is known, or else itself
    orientation: int | None = None
    was_example: bool = False
    checksum: int | None = None  #: of the mask that a run wrote

    def is_a_persons(self) -> bool:
        """Tell whether it is a decided outline from our export, or any of ours that was edited."""
        if self.checksum is not None:
            content = self.label.read()
            return content is not None and zlib.crc32(content.getvalue()) != self.checksum
        origin, _, is_unedited = returned(self.label)
        return origin in (ACCEPTED, CORRECTED) or bool(origin and not is_unedited)


class Pair(NamedTuple):
    """A truth and its prediction, if it has one."""

    image_id: str
    truth: Location
    prediction: Prediction | None

    @property
    def subject(self) -> ListedImage:
        return self.prediction.subject if self.prediction else ListedImage(self.truth)

    def named(self, row: Row) -> Row:
        """Add the columns that name a row's image and files."""
        is_of_photo = self.prediction and self.subject.image != self.prediction.label
        return row | {
            "image_id": self.image_id,
            "source": self.prediction and str(self.prediction.label),
            "source_folder": printable(
                (self.subject.image if is_of_photo else self.truth).folders[-1]
            ),
            "truth_source": None if is_unlabelled(row) else str(self.truth),
            "was_example": bool(self.prediction and self.prediction.was_example),
        }


class Readers(NamedTuple):
    truth: LabelReader
    prediction: LabelReader


class Evaluation:
    """The scoring of predictions, with a row for each truth.

    A truth without a prediction is a failure, as in the challenge: a tool cannot raise its
    mean by leaving hard images out.
    """

    def __init__(
        self, predictions: Path, truth: Sequence[Path], out: Path | None, display: Display
    ) -> None:
        folder = predictions.resolve()
        is_a_runs = folder.name == layout.MASKS and layout.is_output_folder(folder.parent)
        self.predictions = folder.parent if is_a_runs else predictions  # Its table knows the masks.
        self.truth = truth
        self.display = display
        self.run = read_record(self.predictions)
        self.record = EvaluationRecord(
            predictions=os.path.abspath(predictions),  # noqa: PTH100
            truth=list(map(os.path.abspath, truth)),
            learned=self.run.is_learned,
        )
        self.out = out or Path(f"{folder.name.removesuffix('.zip').removesuffix('.json')}-scores")
        self._check_out(is_named=bool(out))

    def _check_out(self, is_named: bool) -> None:
        out, ours = self.out, self.record
        check_is_no_file(out)
        earlier = read_evaluation(out)
        if not earlier and ((out / layout.TABLE).exists() or (out / layout.RUN_RECORD).exists()):
            raise UsageError(f"{out} holds other results; choose another --out")
        if (
            earlier
            and not is_named
            and (earlier.predictions, earlier.truth) != (ours.predictions, ours.truth)
        ):
            raise UsageError(
                f"{out} holds the scores of {earlier.predictions} against {some(earlier.truth)}; "
                "give these a folder of their own with --out"
            )

    def pair(self, options: LabelOptions, tables: Sequence[Path], by: str | None) -> None:
        """Pair the two sides, settle how each is read, and join the user's tables."""
        pairs, notes = _pairs(self.predictions, self.truth)
        sides = self.predictions, some(self.truth)
        self.pairs, self.readers, remarks = _surveyed(pairs, sides, options, self.run.upright)
        ids, subjects = [one.image_id for one in self.pairs], [one.subject for one in self.pairs]
        self.metadata = joined_metadata(ids, subjects, tables, [], {})
        if by:
            column_named(by, user_names(self.metadata).values())
        if layout.is_output_folder(self.predictions) and layout.has_decisions(self.predictions):
            notes.append(
                "These are the run's automatic masks. To score its decisions, export them."
            )
        joins = (line for join in self.metadata.joins.values() for line in join_notes(join))
        self.display.warn(*notes, *remarks, *joins)

    def score(self, cluster: Cluster, distances: bool, resize: bool) -> list[Row]:
        pairs = self.pairs
        readers = self.readers._replace(truth=self.readers.truth._replace(distances=distances))
        score = partial(score_pair, readers=readers, resize=resize)
        predicted = (pair.prediction.label for pair in pairs if pair.prediction)
        task = ImageMap(score, pairs, input_paths((pair.truth for pair in pairs), predicted))
        with (
            scratch_beside(self.out / layout.TABLE) as home,
            map_images(task, cluster, home, self.display) as results,
        ):
            scores = [failure(str(one)) if isinstance(one, ImageError) else one for one in results]
        rows = map(Pair.named, pairs, scores)
        return [row | {METADATA: self.metadata.row(index)} for index, row in enumerate(rows)]

    def write(self, rows: list[Row], only_predicted: bool, by: str | None) -> Totals:
        """Write the table and the record, and show the figures."""
        out, display = self.out, self.display
        missing = [row["image_id"] for row in rows if _is_missing(row)]
        rows = [row for row in rows if not (only_predicted and _is_missing(row))]
        by_people = [row["image_id"] for row in rows if row.get(_IS_A_PERSONS) and is_scored(row)]
        tally = Tally(rows)
        summary = tally.summary()
        self.record.by_people, self.record.summary = len(by_people), asdict(summary)
        write_record(out, self.record)
        write_table(out, rows, self.metadata)
        display.say("\n".join(summary_lines(summary, tally, with_flags=False)))
        display.warn(*_missing_notes(missing, only_predicted), *_people_notes(by_people))
        groups = f"\n{figures_by(table_rows(out), by)}" if by else ""
        display.say(f"{groups}Table: {out / layout.TABLE}")
        return summary


def _is_missing(row: Row) -> bool:
    return (row["error"] or "").endswith(_MISSING)


def _missing_notes(missing: list[str], are_left_out: bool) -> list[str]:
    if are_left_out:
        return listed({"Left out, since they have no prediction": missing})
    notes = listed({"Without a prediction, and so counted as 0": missing})
    return [f"{note} --only-predicted leaves them out." for note in notes]


def _people_notes(ids: list[str]) -> list[str]:
    notes = listed({"Warning: predictions that a person accepted or corrected": ids})
    return [f"{note} So these figures are not a program's." for note in notes]


# Pairing the two sides.


def _pairs(predictions: Path, truth: Sequence[Path]) -> tuple[list[Pair], list[str]]:
    """Pair each truth with its prediction. Also return notes for the user."""
    truths = list_labels(truth)
    coco_files = sorted({label._replace(entry="") for label in truths.all if label.entry})
    found, notes = _predictions(predictions, coco_files)
    notes += label_notes(truths)
    for side, labels in ((predictions, found), (some(truth), truths.all)):
        if not labels:
            raise UsageError(" ".join([f"{side} holds no masks or outlines.", *notes]))
    predicted, expected = _paired(found, truths, notes)
    if not predicted:
        raise UsageError(
            f"none of the masks in {predictions} has the name of one of the {len(expected)} truth "
            f"masks, such as {some(expected, 1)}. {' '.join(notes)}".strip()
        )
    ids = unique_ids([without_mask_ending(place.stem) for place in expected])
    return list(map(Pair, ids, expected, map(predicted.get, expected))), notes


def _predictions(path: Path, coco_files: list[Location]) -> tuple[list[Prediction], list[str]]:
    """List the predictions, and notes. Of a run's masks, its table gives the photographs."""
    is_run = layout.is_output_folder(path)
    files = list_labels([path / layout.MASKS if is_run else path], id_files=coco_files)
    labels = [label for label in files.all if not is_shapes(label)] or files.all
    rows = table_rows(path) if is_run and (path / layout.TABLE).exists() else ()
    known = {mask_location(path.absolute(), row["image_id"]): row for row in rows}
    return [_prediction(label, known.get(label)) for label in labels], label_notes(files)


def _prediction(label: Location, row: Row | None) -> Prediction:
    if row is None:
        return Prediction(label, ListedImage(label, name=without_prediction_ending(label.stem)))
    cells = {heading: cell or "" for heading, cell in row[METADATA].items()}
    photo = Location.parse(row["source"])
    entry = ListedImage(photo, None, row["image_id"], tuple(cells), tuple(cells.values()))
    return Prediction(
        label, entry, row["exif_orientation"], bool(row["was_example"]), row["mask_checksum"]
    )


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
            unused.append(prediction.label)
        elif predicted.setdefault(truth, prediction) != prediction:
            raise UsageError(
                f"{prediction.label}: another prediction has the same name; give one tool's masks "
                "at a time"
            )
    notes += listed({"Predictions without a truth, passed over": unused})
    folders = {mask.folder for mask in pairing.other_kinds} - {mask.folder for mask in predicted}
    others = {*pairing.other_kinds, *(mask for mask in masks.all if mask.folder in folders)}
    return predicted, [mask for mask in masks.all if mask not in others]


def _surveyed(
    pairs: list[Pair], sides: tuple[object, object], options: LabelOptions, upright: bool
) -> tuple[list[Pair], Readers, list[str]]:
    """Settle how each side is read. A class that the user names need be on one side only."""
    labels = [pair.prediction and pair.prediction.label for pair in pairs]
    theirs = survey(labels, replace(options, truth_values=()), found_elsewhere=None)
    ours = survey([pair.truth for pair in pairs], options, found_elsewhere=theirs.found)
    for side, surveyed in zip(sides, (theirs, ours), strict=True):
        if not any(surveyed.labels):
            raise UsageError(" ".join([f"{side} holds no outlines.", *surveyed.notes]))
    kept = [
        Pair(
            pair.image_id,
            truth,
            pair.prediction and label and pair.prediction._replace(label=label),
        )
        for pair, truth, label in zip(pairs, ours.labels, theirs.labels, strict=True)
        if truth
    ]
    truth_reader = ours.reader._replace(encoding=learn_encoding(ours.masks), upright=upright)
    encoding = unanimous_encoding(theirs.masks)
    notes = [*ours.notes, *ours.truth_warnings(), *truth_reader.encoding_notes()]
    notes += [f"In the predictions: {note}" for note in theirs.notes]
    if encoding:
        notes.append(f"All sampled predictions have {encoding}, so all else is read as lesion.")
    return kept, Readers(truth_reader, theirs.reader._replace(encoding=encoding)), notes


# Scoring.


def score_pair(pair: Pair, readers: Readers, resize: bool) -> Row:
    """Score one prediction on a worker."""
    _, truth, prediction = pair
    try:
        if prediction is None:
            raise ImageError(f"{truth}: {_MISSING}")
        predicted = _predicted(prediction.label, truth, readers)
        mask = predicted.mask
        tag = prediction.orientation or predicted.orientation
        expected = readers.truth.truth(truth, mask.shape, tag)
    except ImageError as error:
        row = counts_if_missed(truth, partial(readers.truth.truth, shape=None, tag=None))
        return row | (
            {"status": "ok", "error": None} if is_unlabelled(row) else failure(str(error))
        )
    is_on_its_side = mask.shape == expected.mask.shape[::-1]
    if resize and mask.shape != expected.mask.shape and not is_on_its_side:
        mask = finely_resized(mask, expected.mask.shape)
    cause = "an EXIF tag may have turned" if is_on_its_side else "--resize would scale"
    other = f"the prediction, which {cause}, is"
    noted = expected.noting(predicted.note)
    row = mask_columns(Spans.of(mask), truth, lambda _: noted, readers.truth.distances, other)
    return row | {_IS_A_PERSONS: prediction.is_a_persons()}


def _predicted(location: Location, truth: Location, readers: Readers) -> Label:
    """Read a prediction. Shapes are turned by their truth's EXIF tag, and may take its size."""
    reader = readers.prediction
    if not (is_shapes(location) or reader.class_file(location)):
        label = read_prediction(location, reader.encoding)
        if reader.options.empty == UNLABELLED and label.is_empty:
            raise ImageError(f"{location}: it is empty, so {_MISSING}")
        return label
    size = _size_of(truth, readers.truth) or _size_of(location, reader)
    tag = None if is_shapes(truth) else mask_raster(truth).orientation
    try:
        label = reader.label(location, size or GRID, tag)
    except UnlabelledError as reason:
        raise ImageError(f"{location}: {reason}, so {_MISSING}") from reason
    if label.boxes:
        raise ImageError(f"{location}: it holds a box without an outline")
    notes = [f"scored against a prediction {note}" for note in label.note.split("; ") if note]
    return Label(label.mask, "; ".join(notes), orientation=tag).noting("" if size else _ON_GRID)


def _size_of(location: Location, reader: LabelReader) -> Size | None:
    drawing = reader.drawing(location, None) if is_shapes(location) else None
    return drawing.size if drawing else mask_raster(location).shape
