"""Choose which of a set's classes are lesion: by the user's word, or else by their names."""

from collections.abc import Collection
from typing import NamedTuple

from sled_dask.io.names import fold
from sled_dask.labels.options import LabelOptions
from sled_dask.method.class_names import is_artefact


class LabelClass(NamedTuple):
    """A class, as far as its format tells. Either part may be empty."""

    number: str = ""
    name: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, self)) or "(no name)"


def is_chosen(options: LabelOptions) -> bool:
    """Tell whether the user has chosen the classes, so that nothing is guessed."""
    return bool(options.truth_values or options.lesion_class)


def lesion_classes(classes: Collection[LabelClass], options: LabelOptions) -> set[LabelClass]:
    if not is_chosen(options):
        return {one for one in classes if not is_artefact(one.name)}
    return set().union(*classes_named(classes, options).values())


def classes_named(
    classes: Collection[LabelClass], options: LabelOptions
) -> dict[str, set[LabelClass]]:
    """Find the classes that each of the user's words means. A name beats a number."""
    if options.truth_values:
        values = map(str, options.truth_values)
        return {v: {one for one in classes if v == (one.number or one.name)} for v in values}
    found = {}
    for text in options.lesion_class:
        words = [text] if _called(text, classes) else text.split(",")  # A name may hold a comma.
        for word in filter(None, map(str.strip, words)):
            found[word] = _called(word, classes) or {one for one in classes if one.number == word}
    return found


def _called(name: str, classes: Collection[LabelClass]) -> set[LabelClass]:
    return {one for one in classes if fold(one.name.strip()) == fold(name.strip())}
