"""Choose from a list: an even sample, or the best by a score."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

T = TypeVar("T")
#: Golden-ratio steps never line up with a period in the list, such as photo, mask, photo, mask.
_GOLDEN = 0.6180339887


def sample_evenly(things: Sequence[T], most: int) -> list[T]:
    """Pick at most `most` items, evenly spread. A larger sample contains a smaller one."""
    if len(things) <= most:
        return list(things)
    places: dict[int, None] = {}
    step = 0
    while len(places) < most:
        places[int(step * _GOLDEN % 1 * len(things))] = None
        step += 1
    return [things[place] for place in sorted(places)]


def best(options: list[T], score: Callable[[T], tuple[Any, ...]]) -> list[T]:
    """List all the options that tie for the highest score."""
    if len(options) < 2:
        return options
    scores = list(map(score, options))
    highest = max(scores)
    return [option for option, points in zip(options, scores, strict=True) if points == highest]
