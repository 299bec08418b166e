"""The 95 % interval of a mean. Every command takes it from here, so that a figure has only one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri

TAILS = (0.025, 0.975)
RESAMPLES = 2000
#: With more units, resampling is slow and gives the normal interval anyway.
MOST_RESAMPLED = 5000
#: If more of the scores are exactly 1, as accepted outlines are, a bootstrap is too sure of itself.
MANY_PERFECT = 0.25
METHOD = "Intervals are 95 % percentile bootstrap, resampling {}."
WIDENED = " Where over a quarter of the scores are perfect, they are widened for unseen failures."


class Estimate(NamedTuple):
    """A mean, with its interval unless there is only one image or group."""

    mean: float
    low: float | None = None
    high: float | None = None

    def __format__(self, spec: str) -> str:
        """Format in percent, as in "83.5 (81.2 to 85.6)"."""
        mean, *ends = (f"{100 * value:{spec or '.1f'}}" for value in self if value is not None)
        return f"{mean} ({' to '.join(ends)})" if ends else mean

    def bracketed(self, unit: int = 100) -> str:
        """Format the interval alone, as CSV files have it."""
        if self.low is None or self.high is None:
            return ""
        return f"[{unit * self.low:.2f}, {unit * self.high:.2f}]"


def estimate_of(
    values: Sequence[float] | np.ndarray, groups: Sequence[str] = (), are_differences: bool = False
) -> Estimate:
    """Estimate the mean of scores from 0 to 1, or of their paired differences.

    With `groups`, such as each image's patient, those are resampled whole. The order of the
    images makes no difference.
    """
    values = np.asarray(values, float)
    units = np.unique(groups, return_inverse=True)[1] if len(groups) else np.arange(len(values))
    totals = np.c_[np.bincount(units, values), np.bincount(units)]
    mean = float(values.mean())
    if len(totals) < 2:
        return Estimate(mean)
    if not are_differences and len(totals) == len(values) and np.isin(values, (0, 1)).all():
        return Estimate(mean, *_clopper_pearson(int(values.sum()), len(values)))
    if are_differences or np.mean(values == 1) <= MANY_PERFECT:
        return Estimate(mean, *_bootstrap(totals))
    # One more unit stands for those that the sample missed: at its worst, and at its best.
    size = totals[:, 1].mean()
    worst, best = (_bootstrap(np.vstack([totals, (score * size, size)])) for score in (0, 1))
    return Estimate(mean, worst[0], best[1])


def _clopper_pearson(hits: int, count: int) -> tuple[float, float]:
    low = betaincinv(hits, count - hits + 1, TAILS[0]) if hits else 0
    high = betaincinv(hits + 1, count - hits, TAILS[1]) if hits < count else 1
    return float(low), float(high)


def _bootstrap(totals: np.ndarray) -> tuple[float, float]:
    """Resample units, each of which is a sum of scores and a count. The seed is fixed."""
    sums, counts = totals[np.lexsort(totals.round(9).T[::-1])].T
    if len(sums) > MOST_RESAMPLED:
        mean = sums.sum() / counts.sum()
        low, high = mean + ndtri(TAILS) * np.linalg.norm(sums - mean * counts) / counts.sum()
    else:
        rng = np.random.default_rng(0)
        draws = (rng.integers(len(sums), size=len(sums)) for _ in range(RESAMPLES))
        low, high = np.quantile([sums[at].sum() / counts[at].sum() for at in draws], TAILS)
    return float(low), float(high)
