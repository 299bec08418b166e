"""Look over a set's labels before the work: for its annotators, its classes, and boxes."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import listed, some
from sled_dask.io.layout import MASKS, is_output_folder
from sled_dask.io.location import Location
from sled_dask.labels import coco, voc
from sled_dask.labels.classes import LabelClass, classes_named, is_chosen, lesion_classes
from sled_dask.labels.encoding import SAMPLED, MaskEncoding, learn_encoding
from sled_dask.labels.label import BOXES_ARE_NO_OUTLINES
from sled_dask.labels.options import LabelOptions
from sled_dask.labels.provenance import ACCEPTED, CORRECTED
from sled_dask.labels.reading import (
    LabelReader,
    classes_in,
    is_shapes,
    possible_class_files,
    returned,
    set_of,
)
from sled_dask.labels.shapes import Drawing, as_box

CLASSES_SHOWN = 12


class Survey(NamedTuple):
    labels: list[Location | None]  #: in the order given: one annotator's, and None if not taken
    reader: LabelReader  #: as yet without the masks' encoding
    notes: list[str]
    of_programs: set[Location]  #: the labels with confidences, and the empty ones beside those
    found: set[str]  #: the words of `--lesion-class` that mean a class of this set

    @property
    def masks(self) -> list[Location]:
        return [label for label in self.labels if label and not is_shapes(label)]

    def encoding(self) -> MaskEncoding | None:
        """Find the masks' encoding, unless the user or a file of classes states it."""
        if self.reader.options.truth_values:
            return None
        masks = (mask for mask in self.masks if not self.reader.class_file(mask))
        return learn_encoding(list(dict.fromkeys(masks)))

    def truth_warnings(self) -> list[str]:
        """Warn if labels that should be people's are a program's."""
        warning = "Warning: the labels have confidences, so they are a program's, not a person's."
        return [warning] if self.of_programs else []


def survey(
    labels: Sequence[Location | None],
    options: LabelOptions,
    with_boxes: bool = False,
    found_elsewhere: Collection[str] | None = (),
) -> Survey:
    """Settle how a set is read. Raises `UsageError` where the user must choose.

    A class that is `found_elsewhere` need not be in this set; with None, none need be.
    """
    chosen = _of_one_annotator(labels, options.annotator)
    present = sorted(set(filter(None, chosen)))
    class_files, notes = _class_files(present)
    reader = LabelReader(options, class_files=frozenset(map(str, class_files)))
    classes = _Classes(present, reader)
    reader = reader._replace(options=classes.settled(reader.options, found_elsewhere))
    boxes = _box_sets(present, reader)
    notes += classes.notes(reader.options, class_files)
    if boxes and not with_boxes:
        unread = [label for label in present if set_of(label) in boxes]
        count = f"({len(unread):,}): {some(unread, 1)}"
        notes.append(f"Not read, as boxes or upright rectangles {count}. {BOXES_ARE_NO_OUTLINES}")
        chosen = [None if label and set_of(label) in boxes else label for label in chosen]
    found = {word for word, meant in classes_named(classes.all, reader.options).items() if meant}
    is_agreement = bool(classes.of_programs) or any(
        map(_is_unreviewed, sample_evenly(present, SAMPLED))
    )
    reader = reader._replace(box_sets=boxes, is_agreement=is_agreement)
    return Survey(chosen, reader, notes, classes.of_programs, found)


def _is_unreviewed(label: Location) -> bool:
    """Tell whether a label is a run's own mask, or was exported without a person's decision."""
    origin, _, is_unedited = returned(label)
    is_in_masks = not label.member and label.folders[-1] == MASKS
    is_a_runs = is_in_masks and is_output_folder(Path(label.above(1, "").path))
    return is_a_runs or (is_unedited and origin not in (ACCEPTED, CORRECTED))


def _of_one_annotator(labels: Sequence[Location | None], who: str | None) -> list[Location | None]:
    """Choose among each image's labels: by the annotator's name, or else by their order."""
    names = {}
    for entry in sorted(label for label in labels if label and label.entry):
        with suppress(ImageError):  # Its row will name the cause.
            names[entry] = coco.annotators_of(entry)
    known = sorted(set().union(*names.values()) - {""})
    several = {entry: own for entry, own in names.items() if len(own) > 1}
    if who in known:
        places = {entry: _place_of(who, own) for entry, own in names.items() if any(own)}
    elif who and who.isdecimal() and int(who) > 0 and not known:
        places = {entry: int(who) if int(who) <= len(own) else 0 for entry, own in several.items()}
    elif several or (who and known):
        raise _choice_of_annotators(list(several), known or ["1", "2"], are_named=bool(known))
    else:
        places = {}
    chosen = {
        entry: entry._replace(entry=f"{entry.entry}#{place}") if entry in several else entry
        for entry, place in places.items()
        if place
    }
    return [chosen.get(label) if label in places else label for label in labels]


def _place_of(who: str | None, annotators: list[str]) -> int:
    """Find someone's latest label of an image, counting from 1; 0 if there is none."""
    return max((at for at, name in enumerate(annotators, 1) if name == who), default=0)


def _choice_of_annotators(images: list[Location], names: list[str], are_named: bool) -> UsageError:
    cause = listed({"images with several annotators": images}) or ["there is no such annotator."]
    flags = " or ".join(f"--annotator {name}" for name in names[:CLASSES_SHOWN])
    order = "" if are_named else " These count each image's labels in the file's order."
    return UsageError(f"{cause[0]} Choose one with {flags}.{order}")


def _class_files(labels: list[Location]) -> tuple[list[Location], list[str]]:
    """Find the nearest readable file of class names for each folder. Also return notes."""
    files = {}
    notes = {}
    for label in {(label.folder, is_shapes(label)): label for label in labels}.values():
        for file in (file for file in possible_class_files(label) if file.stamp()):
            try:
                files[file] = classes_in(file)
                break
            except ImageError as error:
                notes[file] = f"Warning: {file} gives no names of classes: {error}."
    return list(files), list(notes.values())


def _drawing(label: Location, reader: LabelReader) -> Drawing:
    """Parse a label's shapes at any size."""
    with suppress(ImageError):  # Its row will name the cause.
        if drawing := reader.drawing(label, (1, 1)):
            return drawing
    return Drawing([], None)


class _Classes:
    """The classes that a set's labels use or declare."""

    def __init__(self, labels: list[Location], reader: LabelReader) -> None:
        self.used: set[LabelClass] = set()
        self.all: set[LabelClass] = set()
        scored, empty = set(), set()
        self.has_masks = not all(map(is_shapes, labels))
        for label in filter(is_shapes, labels):
            drawing = _drawing(label, reader)
            self.used |= drawing.classes
            self.all.update(drawing.declared, drawing.classes)
            if any(shape.confidence is not None for shape in drawing.shapes):
                scored.add(label)
            elif not drawing.shapes:
                empty.add(label)
        self.of_programs = scored and scored | empty
        for file in map(Location.parse, reader.class_files):
            if file.name in voc.CLASS_FILES and not reader.options.truth_values:
                self.used.update(classes_in(file).values())
        self.all |= self.used

    def settled(self, options: LabelOptions, elsewhere: Collection[str] | None) -> LabelOptions:
        """Check the user's choice against the classes, and return the options for this set."""
        meant = classes_named(self.all, options)
        unknown = [word for word, classes in meant.items() if not classes]
        if options.truth_values:
            if len(unknown) == len(meant) and self.all and not self.has_masks:
                raise self._refusal("--truth-values", unknown)
            return options
        lacking = [] if elsewhere is None else [word for word in unknown if word not in elsewhere]
        if lacking and not self.all and all(map(str.isdecimal, lacking)):
            return replace(options, lesion_class=(), truth_values=tuple(map(int, lacking)))
        if lacking:
            raise self._refusal("--lesion-class", lacking)
        if len(unknown) < len(meant):
            return options
        if meant and len(self.all) > 1 and not any(one.name for one in self.all):
            raise self._refusal("--lesion-class", unknown)  # It may mean any of these.
        return replace(options, lesion_class=())

    def notes(self, options: LabelOptions, files: list[Location]) -> list[str]:
        """Say which classes are taken and which are left, if there is any choice."""
        taken = self.used & lesion_classes(self.all, options)
        left = self.used - taken
        if len(taken) < 2 and not left:
            return []
        parts = [f"Classes taken as lesion: {_listed(taken)}."]
        parts += [f"Left out: {_listed(left)}."] if left else []
        parts += [f"Their names are from {some(files, 1)}."] if files else []
        parts += [] if is_chosen(options) else ["To choose, give --lesion-class."]
        return [" ".join(parts)]

    def _refusal(self, flag: str, words: list[str]) -> UsageError:
        if not self.all:
            return UsageError(
                f"{flag} {','.join(words)}: these labels have no names of classes; for masks, "
                "give the lesion's values with --truth-values"
            )
        return UsageError(
            f"{flag} {','.join(words)}: the labels have no such class. They have "
            f"{_listed(self.all)}; --lesion-class takes a name or a number"
        )


def _listed(classes: set[LabelClass]) -> str:
    return some(sorted(classes, key=lambda one: (len(one.number), one)), CLASSES_SHOWN) or "none"


def _box_sets(labels: list[Location], reader: LabelReader) -> frozenset[str]:
    """Find the sets whose lesions are all boxes or upright rectangles."""
    with_boxes: set[str] = set()
    with_outlines: set[str] = set()
    for label in filter(is_shapes, labels):
        name = set_of(label)
        if name in with_outlines:
            continue
        for shape in _drawing(label, reader).of_lesions(reader.options).shapes:
            with suppress(ImageError):
                for part in () if shape.erases else shape.parts():
                    (with_boxes if as_box(part, with_rectangles=True) else with_outlines).add(name)
    return frozenset(with_boxes - with_outlines)
