"""A random sample of a run, and what its decisions say about the whole run."""

import hashlib
import heapq
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask._util.files import write_atomically
from sled_dask._util.messages import counted
from sled_dask.io.layout import REVIEW
from sled_dask.scoring.metrics import JACCARD_THRESHOLD

DRAWS = 4000


class _StoredSample(msgspec.Struct):
    size: Annotated[int, msgspec.Meta(ge=1)]


class Figure(NamedTuple):
    """A mean from 0 to 1, with its 95 % interval."""

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{100 * self.mean:.1f} % ({100 * self.low:.1f} to {100 * self.high:.1f})"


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


def estimate(overlaps: Sequence[float], unusable: int, images: int, outdated: int) -> str:
    """Describe what a reviewed sample says about the whole run.

    `overlaps` are the Jaccards of the sample's automatic and final masks. `outdated` of those
    were accepted before a run changed them.
    """
    opening = (
        f"From a random sample of {len(overlaps) + unusable:,} of the {counted(images, 'image')}"
    )
    if not overlaps:
        return f"{opening}: all of the sample is unusable."
    values = np.array(overlaps)
    opening += f", less {unusable:,} unusable" if unusable else ""
    figures = (
        f"{opening}, with 95 % intervals: {mean_of(values < JACCARD_THRESHOLD)} of the "
        f"outlines are poor, with a Jaccard below {100 * JACCARD_THRESHOLD:.0f} %. Their mean "
        f"Jaccard with the reviewed ones is {mean_of(values)}"
    )
    if outdated:
        return (
            f"{figures}. That favours an earlier run, whose outline was accepted for "
            f"{counted(outdated, 'image')} and is now the one to match."
        )
    return (
        f"{figures}, where an accepted outline counts as 100, and {mean_of(values == 1)} need no "
        "change."
    )


def mean_of(values: np.ndarray) -> Figure:
    """Compute the mean and its 95 % interval, by a Bayesian bootstrap with one unseen value.

    That value is 0 for the low end and 1 for the high one. A plain bootstrap would be certain of a
    sample in which all were accepted. For values of 0 or 1, this is the Clopper-Pearson interval.
    """
    distinct, counts = np.unique(values.astype(float).round(3), return_counts=True)
    weights = np.random.default_rng(0).dirichlet([*counts, 1], DRAWS)
    seen = weights[:, :-1] @ distinct
    low = np.quantile(seen, 0.025)
    high = np.quantile(seen + weights[:, -1], 0.975)
    return Figure(float(values.mean()), float(low), float(high))
