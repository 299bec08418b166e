"""Choose from a list: an even sample, or the best by a score."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

T = TypeVar("T")
#: Steps of this share of the whole never fall in with a set's own rhythm, as of photo and mask.
_GOLDEN = 0.6180339887


def sample_evenly(things: Sequence[T], most: int) -> list[T]:
    """At most so many, from all over. A larger sample holds a smaller one."""
    if len(things) <= most:
        return list(things)
    places: dict[int, None] = {}
    step = 0
    while len(places) < most:
        places[int(step * _GOLDEN % 1 * len(things))] = None
        step += 1
    return [things[place] for place in sorted(places)]


def best(options: list[T], score: Callable[[T], tuple[Any, ...]]) -> list[T]:
    if len(options) < 2:
        return options
    scores = list(map(score, options))
    highest = max(scores)
    return [option for option, points in zip(options, scores, strict=True) if points == highest]
