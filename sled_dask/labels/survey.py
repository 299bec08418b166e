"""Look over a set's labels before the work: for its annotators, its classes, and boxes."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import some
from sled_dask.io.location import Location
from sled_dask.labels import coco, voc
from sled_dask.labels.classes import LabelClass, classes_named, is_chosen, lesion_classes
from sled_dask.labels.label import BOXES_ARE_NO_OUTLINES
from sled_dask.labels.options import LabelOptions, label_options
from sled_dask.labels.reading import (
    LabelReader,
    classes_in,
    is_shapes,
    possible_class_files,
    set_of,
)
from sled_dask.labels.shapes import Drawing, as_box

CLASSES_SHOWN = 12


class Survey(NamedTuple):
    labels: list[Location | None]  #: in the order given: one annotator's, and None if not taken
    reader: LabelReader  #: as yet without the masks' encoding
    notes: list[str]
    has_confidences: bool
    found: set[str]  #: the words of `--lesion-class` that mean a class of this set

    @property
    def masks(self) -> list[Location]:
        return [label for label in self.labels if label and not is_shapes(label)]

    def truth_warnings(self) -> list[str]:
        """Warn if labels that should be people's are a program's."""
        warning = "Warning: the labels have confidences, so they are a program's, not a person's."
        return [warning] if self.has_confidences else []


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
    reader = LabelReader(label_options(options), class_files=frozenset(map(str, class_files)))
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
    return Survey(chosen, reader._replace(box_sets=boxes), notes, classes.has_confidences, found)


def _of_one_annotator(labels: Sequence[Location | None], who: str | None) -> list[Location | None]:
    several = {}
    for entry in sorted(label for label in labels if label and label.entry):
        with suppress(ImageError):  # Its row will name the cause.
            if len(names := coco.annotators_of(entry)) > 1:
                several[entry] = names
    if unsettled := [entry for entry, names in several.items() if who not in names]:
        names = several[unsettled[0]]
        order = " These count the labels in the file's order." if names[0] == "1" else ""
        raise UsageError(
            f"images with several annotators ({len(unsettled):,}): {some(unsettled, 1)}. "
            f"Choose one with {' or '.join(f'--annotator {name}' for name in names)}.{order}"
        )
    numbered = {
        entry: entry._replace(entry=f"{entry.entry}#{names.index(str(who)) + 1}")
        for entry, names in several.items()
    }
    return [label and numbered.get(label, label) for label in labels]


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
        self.has_confidences = False
        self.has_masks = not all(map(is_shapes, labels))
        for drawing in (_drawing(label, reader) for label in labels if is_shapes(label)):
            self.used |= drawing.classes
            self.all.update(drawing.declared, drawing.classes)
            self.has_confidences |= any(shape.confidence is not None for shape in drawing.shapes)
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
        return options if len(unknown) < len(meant) else replace(options, lesion_class=())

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
