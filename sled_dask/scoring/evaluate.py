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
from sled_dask.dataset.case import Case
from sled_dask.dataset.manifest import Cells, Manifest
from sled_dask.dataset.metadata import Metadata
from sled_dask.dataset.pairing import pair, stated_digests
from sled_dask.dataset.roles import LabelFiles, fixed_part, list_labels
from sled_dask.io import layout
from sled_dask.io.location import Location, input_paths
from sled_dask.io.names import unique_ids, without_mask_ending, without_repeat_number
from sled_dask.labels.encoding import learn_encoding, mask_raster
from sled_dask.labels.label import Label, UnlabelledError
from sled_dask.labels.options import UNLABELLED, LabelOptions
from sled_dask.labels.provenance import ACCEPTED, CORRECTED
from sled_dask.labels.raster import are_encoded, read_prediction, read_truth
from sled_dask.labels.reading import LabelReader, is_shapes, returned
from sled_dask.labels.shapes import Size
from sled_dask.labels.survey import survey
from sled_dask.masks.morphology import finely_resized
from sled_dask.masks.spans import Spans
from sled_dask.scoring.groups import column_named, figures_by
from sled_dask.scoring.metrics import counts_if_missed, failure, mask_columns
from sled_dask.scoring.summary import Tally, Totals, summary_lines
from sled_dask.store.description import Description
from sled_dask.store.folder import check_is_no_file, mask_location
from sled_dask.store.record import EvaluationRecord, read_evaluation, read_record, write_record
from sled_dask.store.results import Results
from sled_dask.store.rows import (
    IS_UNLABELLED,
    METADATA,
    Row,
    cells_of,
    is_scored,
    named,
    user_names,
)
from sled_dask.store.run import StoredRun
from sled_dask.store.table import StoredTable

#: Where neither side nor a photograph gives a size, shares of the sides are drawn at this one.
GRID = (1024, 1024)
_ON_GRID = "drawn at 1024x1024 for want of a size, so its areas and distances are not the image's"
_IS_A_PERSONS = "is a person's"
_CURE = "Give a run's folder, or a pattern for either side, as in 'pred/unet_{id}.png'."
_IS_MISSING = "is missing"


class NoPredictionError(ImageError):
    def __init__(self, place: Location, reason: object = "") -> None:
        super().__init__(
            f"{place}: {f'{reason}, so ' if reason else ''}there is no prediction for it"
        )


class Prediction(NamedTuple):
    label: Location
    subject: Location  #: what it is paired as: its photograph if that is known, or else itself
    image_id: str
    digest: str = ""  #: of its photograph
    cells: Cells | None = None  #: a run's metadata
    orientation: int | None = None
    was_example: bool = False
    checksum: int | None = None  #: of the mask that a run wrote

    @property
    def is_of_run(self) -> bool:
        return self.cells is not None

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
    def subject(self) -> Location:
        return self.prediction.subject if self.prediction else self.truth

    def case(self) -> Case:
        """Describe the pair as an image, whose source is the prediction."""
        label = self.prediction and self.prediction.label
        folder = (
            self.subject if self.prediction and self.prediction.is_of_run else self.truth
        ).folders[-1]
        return Case(self.image_id, label and str(label), str(self.truth), printable(folder))  # type: ignore[arg-type]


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
        folder = fixed_part(predictions).resolve()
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
        metadata = Metadata(
            [one.subject for one in self.pairs], [one.image_id for one in self.pairs]
        )
        known = ((one.image_id, one.prediction and one.prediction.cells) for one in self.pairs)
        metadata.add_by_id({name: cells for name, cells in known if cells})
        metadata.join([Location(str(path.absolute())) for path in tables])
        self.manifest = Manifest([one.case() for one in self.pairs], metadata.columns)
        if by:
            column_named(by, user_names(self.manifest.metadata).values())
        if layout.is_output_folder(self.predictions) and layout.has_decisions(self.predictions):
            notes.append(
                "These are the run's automatic masks. To score its decisions, export them."
            )
        self.display.warn(*notes, *remarks, *metadata.notes())

    def score(self, cluster: Cluster, distances: bool, resize: bool) -> list[Row]:
        pairs = self.pairs
        self.record.truth_reader, self.record.prediction_reader = self.readers
        self.record.resize = resize
        readers = self.readers._replace(truth=self.readers.truth._replace(distances=distances))
        score = partial(score_pair, readers=readers, resize=resize)
        predicted = (pair.prediction.label for pair in pairs if pair.prediction)
        task = ImageMap(score, pairs, input_paths((pair.truth for pair in pairs), predicted))
        with (
            scratch_beside(self.out / layout.TABLE) as home,
            map_images(task, cluster, home, self.display) as results,
        ):
            scores = [failure(str(one)) if isinstance(one, ImageError) else one for one in results]
        examples = (bool(pair.prediction and pair.prediction.was_example) for pair in pairs)
        rows = zip(map(named, scores, self.manifest.cases), examples, strict=True)
        return [row | {"was_example": was_example} for row, was_example in rows]

    def write(self, rows: list[Row], only_predicted: bool, by: str | None) -> Totals:
        """Write the table and the record, and show the figures."""
        out, display = self.out, self.display
        missing = [row["image_id"] for row in rows if row.get(_IS_MISSING)]
        rows = [row for row in rows if not (only_predicted and row.get(_IS_MISSING))]
        by_people = [row["image_id"] for row in rows if row.get(_IS_A_PERSONS) and is_scored(row)]
        tally = Tally(StoredTable.of(rows))
        summary = tally.summary(is_agreement=self.readers.truth.is_agreement)
        self.record.by_people, self.record.summary = len(by_people), asdict(summary)
        write_record(out, self.record)
        results = Results(self.manifest)
        for row in rows:
            results.put(cells_of(row))
        results.write(out)
        display.say(
            "\n".join(
                summary_lines(summary, tally, Description.of(StoredRun(out)), with_flags=False)
            )
        )
        display.warn(*_missing_notes(missing, only_predicted), *_people_notes(by_people))
        groups = f"\n{figures_by(out, by)}" if by else ""
        display.say(f"{groups}Table: {out / layout.TABLE}")
        return summary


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
    coco_files = sorted({label._replace(entry="") for label in truths.labels if label.entry})
    found, notes = _predictions(predictions, coco_files)
    notes += truths.notes()
    for side, labels in ((predictions, found), (some(truth), truths.labels)):
        if not labels:
            raise UsageError(" ".join([f"{side} holds no masks or outlines.", *notes]))
    predicted, expected = _paired(found, truths, notes)
    if not predicted:
        raise UsageError(
            f"none of the masks in {predictions} has the name of one of the {len(expected)} truth "
            f"masks, such as {some(expected, 1)}. {' '.join(notes)} {_CURE}"
        )
    ids = unique_ids([truths.names.get(one) or without_mask_ending(one.stem) for one in expected])
    return list(map(Pair, ids, expected, map(predicted.get, expected))), notes


def _predictions(path: Path, coco_files: list[Location]) -> tuple[list[Prediction], list[str]]:
    """List the predictions, and notes. Of a run's masks, its table gives the photographs."""
    is_run = layout.is_output_folder(path)
    files = list_labels([path / layout.MASKS if is_run else path], id_files=coco_files)
    labels = [label for label in files.labels if not is_shapes(label)] or files.labels
    rows = StoredTable(path).rows() if is_run and (path / layout.TABLE).exists() else ()
    known = {mask_location(path.absolute(), row["image_id"]): row for row in rows}
    stated = stated_digests([label for label in labels if label not in known])
    found = []
    for label in labels:
        name = files.names.get(label) or without_mask_ending(label.stem)
        # `a` and `a__2` were namesakes, so a truth called `a` may be of either.
        subject = label if label.entry else label.beside(f"{without_repeat_number(name)}.png")
        alone = Prediction(label, subject, name, stated.get(label, ("",))[0])
        found.append(_of_run(label, known[label]) if label in known else alone)
    return found, files.notes()


def _of_run(label: Location, row: Row) -> Prediction:
    photo, digest = Location.parse(row["source"]), row["photo_digest"] or ""
    about = row["exif_orientation"], bool(row["was_example"]), row["mask_checksum"]
    return Prediction(label, photo, row["image_id"], digest, row[METADATA], *about)


def _paired(
    predictions: list[Prediction], truths: LabelFiles, notes: list[str]
) -> tuple[dict[Location, Prediction], list[Location]]:
    """Return the prediction for each truth that has one, and all the truths. Add to `notes`."""
    subjects, ids = [one.subject for one in predictions], [one.image_id for one in predictions]
    labels, remarks, passed_over = pair(subjects, ids, truths, lambda at: predictions[at].digest)
    notes += remarks
    predicted: dict[Location, Prediction] = {}
    for prediction, truth in zip(predictions, labels, strict=True):
        if truth and predicted.setdefault(truth, prediction) != prediction:
            raise UsageError(
                f"{prediction.label}: another prediction has the same name; give one tool's masks "
                "at a time"
            )
    expected = [truth for truth in truths.labels if truth not in passed_over]
    unused = {one.label: one for one, truth in zip(predictions, labels, strict=True) if not truth}
    # A tool may add to a truth's name, as in `a_unet`. One that knows its photograph does not.
    longer = LabelFiles(
        [name for name, one in unused.items() if not (one.digest or one.is_of_run)], True
    )
    bare = [truth for truth in expected if truth not in predicted]
    names = [truths.names.get(truth, truth.stem) for truth in bare]
    for truth, label in zip(bare, pair(bare, names, longer, lambda _: "").labels, strict=True):
        if label in unused:
            predicted[truth] = unused.pop(label)
    notes += listed({"Predictions without a truth, passed over": list(unused)})
    return predicted, expected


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
    truth_reader = ours.reader._replace(encoding=ours.encoding(), upright=upright)
    reader = theirs.reader
    if are_encoded(theirs.masks):
        try:
            reader = reader._replace(encoding=learn_encoding(theirs.masks))
        except UsageError:
            if not options.truth_values:
                raise
            reader = reader._replace(options=options)
    notes = [*ours.notes, *ours.truth_warnings(), *truth_reader.encoding_notes()]
    notes += [f"In the predictions: {note}" for note in theirs.notes]
    notes += [f"In the predictions: {note}" for note in reader.encoding_notes()]
    return kept, Readers(truth_reader, reader), notes


# Scoring.


def score_pair(pair: Pair, readers: Readers, resize: bool) -> Row:
    """Score one prediction on a worker."""
    _, truth, prediction = pair
    try:
        if prediction is None:
            raise NoPredictionError(truth)
        predicted = predicted_label(prediction.label, truth, readers)
        mask = predicted.mask
        tag = prediction.orientation or predicted.orientation
        expected = readers.truth.truth(truth, mask.shape, tag)
    except ImageError as error:
        row = counts_if_missed(truth, partial(readers.truth.truth, shape=None, tag=None))
        if row.get(IS_UNLABELLED):
            return row | {"status": "ok", "error": None}
        return row | failure(str(error)) | {_IS_MISSING: isinstance(error, NoPredictionError)}
    is_on_its_side = mask.shape == expected.mask.shape[::-1]
    if resize and mask.shape != expected.mask.shape and not is_on_its_side:
        mask = finely_resized(mask, expected.mask.shape)
    cause = "an EXIF tag may have turned" if is_on_its_side else "--resize would scale"
    other = f"the prediction, which {cause}, is"
    noted = expected.noting(predicted.note)
    row = mask_columns(Spans.of(mask), truth, lambda _: noted, readers.truth.distances, other)
    return row | {_IS_A_PERSONS: prediction.is_a_persons()}


def predicted_label(location: Location, truth: Location, readers: Readers) -> Label:
    """Read a prediction. Shapes are turned by their truth's EXIF tag, and may take its size."""
    reader = readers.prediction
    if not (is_shapes(location) or reader.class_file(location)):
        values, encoding = reader.options.truth_values, reader.encoding
        is_encoded = values or encoding
        label = read_truth(location, values, encoding) if is_encoded else read_prediction(location)
        if reader.options.empty == UNLABELLED and label.is_empty:
            raise NoPredictionError(location, "it is empty")
        return label
    size = _size_of(truth, readers.truth) or _size_of(location, reader)
    tag = None if is_shapes(truth) else mask_raster(truth).orientation
    try:
        label = reader.label(location, size or GRID, tag)
    except UnlabelledError as reason:
        raise NoPredictionError(location, reason) from reason
    if label.boxes:
        raise ImageError(f"{location}: it holds a box without an outline")
    notes = [f"scored against a prediction {note}" for note in label.note.split("; ") if note]
    return Label(label.mask, "; ".join(notes), orientation=tag).noting("" if size else _ON_GRID)


def _size_of(location: Location, reader: LabelReader) -> Size | None:
    drawing = reader.drawing(location, None) if is_shapes(location) else None
    return drawing.size if drawing else mask_raster(location).shape
