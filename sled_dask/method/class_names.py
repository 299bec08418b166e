"""Tell by its name whether a class of a label set or of a network can be a lesion."""

import functools
import re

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
_BACKGROUND = {"background", "bg", "skin"}


@functools.lru_cache(maxsize=1024)
def is_artefact(name: str) -> bool:
    """Tell whether a name has no word that could be a lesion's, unlike "nevus with hair"."""
    words = _telling_words(name)
    return bool(words) and all(map(_ARTEFACT.fullmatch, words))


def is_background(name: str) -> bool:
    return is_artefact(name) and not _BACKGROUND.isdisjoint(_telling_words(name))


def _telling_words(name: str) -> list[str]:
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    return [word for word in words if not _QUALIFIER.fullmatch(word)]
