"""Choose which of a set's classes are lesion: by the user's word, or else by their names."""

import functools
import re
from collections.abc import Collection
from typing import NamedTuple

from sled_dask.io.names import fold, words_of
from sled_dask.labels.options import LabelOptions

_ARTEFACT = re.compile(
    r"(hair|art[ei]fact|ruler|ink|pen|bubble|gel|marker|marking|sticker|bar|chart|card|tape|fov"
    r"|calibration|vignette|corner|frame|glare|reflection|shadow|skin|background|bg|attribute"
    r"|void|ignore)s?"
)
#: Words that make no lesion of an artefact.
_QUALIFIER = re.compile(
    r"(mark|line|region|area|mask|patch|dot|tick|strand|other|healthy|normal|surrounding|surgical"
    r"|size|scale|colou?r|reference|measuring|air|oil|body|dark|black|blue|purple|white|and|\d+)s?"
)


class LabelClass(NamedTuple):
    """A class, as far as its format tells. Either part may be empty."""

    number: str = ""
    name: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, self)) or "(no name)"


@functools.lru_cache(maxsize=1024)
def is_artefact(name: str) -> bool:
    """Tell whether a name has no word that could be a lesion's, as in "nevus with hair"."""
    words = [word for word in words_of(name) if not _QUALIFIER.fullmatch(word)]
    return bool(words) and all(map(_ARTEFACT.fullmatch, words))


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
