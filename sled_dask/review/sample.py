"""A random sample of a run, and what its decisions say about the whole run."""

import functools
import hashlib
import heapq
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask._util.files import write_atomically
from sled_dask._util.messages import counted
from sled_dask.io.layout import REVIEW
from sled_dask.scoring.intervals import estimate_of
from sled_dask.scoring.metrics import JACCARD_THRESHOLD


class _StoredSample(msgspec.Struct):
    size: Annotated[int, msgspec.Meta(ge=1)]


def store_size(out: Path, size: int) -> None:
    write_atomically(_path(out), msgspec.json.encode(_StoredSample(size)), durable=True)


def sample_of(out: Path, ids: Iterable[str]) -> list[str]:
    """Choose the random sample of the stored size, or none if no size is stored.

    Each id has a fixed random rank. So a larger sample holds a smaller one, and images that join
    the run later have their chance.
    """
    try:
        size = msgspec.json.decode(_path(out).read_bytes(), type=_StoredSample).size
    except FileNotFoundError:
        return []
    except (OSError, msgspec.DecodeError) as error:
        raise UsageError(f"{_path(out)}: {error}; remove it, and give --sample again") from error
    return heapq.nsmallest(size, ids, key=lambda name: hashlib.sha256(name.encode()).digest())


def _path(out: Path) -> Path:
    return out / REVIEW / "sample.json"


def estimate(
    overlaps: Sequence[float], unusable: int, images: int, outdated: int, makers: Counter[str]
) -> str:
    """Describe what a reviewed sample says about the whole run.

    `overlaps` are the Jaccards of the sample's offered and final masks. `outdated` of those
    were accepted before a run changed them. `makers` counts them by proposer, with "" for the run.
    """
    sampled = len(overlaps) + unusable
    opening = f"The whole run of {counted(images, 'image')}, from a random sample of {sampled:,}"
    if not overlaps:
        return f"{opening}: all of the sample is unusable."
    values = np.array(overlaps)
    opening += f", less {unusable:,} unusable" if unusable else ""
    is_sample = sampled < images
    in_percent = functools.partial(_percent, with_interval=is_sample)
    whose = (
        f"{n:,} proposed by {name}" if name else f"{n:,} of the run's own"
        for name, n in makers.items()
    )
    opening += f", judging {' and '.join(whose)}"
    poor = in_percent(values < JACCARD_THRESHOLD)
    lines = [
        f"{opening}{', with 95 % intervals' * is_sample}:",
        f"Poor outlines, with a Jaccard below {100 * JACCARD_THRESHOLD:.0f}: {poor}",
        f"Mean Jaccard with the reviewed outlines: {in_percent(values)}",
        f"That favours an earlier run, whose outline was accepted for {counted(outdated, 'image')}."
        if outdated
        else f"Outlines that need no change: {in_percent(values == 1)}",
    ]
    return "\n  ".join(lines)


def _percent(values: np.ndarray, with_interval: bool) -> str:
    mean, _, interval = f"{estimate_of(values)}".partition(" ")
    return f"{mean} % {interval * with_interval}".strip()
