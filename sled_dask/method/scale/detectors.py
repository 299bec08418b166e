"""Outlier scores of superpixels, from a detector trained on healthy skin (Section III-D)."""

from typing import Any

import numpy as np

from sled_dask.method.scale.forest import forest_scores
from sled_dask.method.settings import Settings

#: PyOD's nearest-neighbour detector needs more points than its five neighbours.
FEWEST_HEALTHY = 6


def outlier_scores(
    colours: np.ndarray, healthy: np.ndarray, settings: Settings, rng: np.random.Generator
) -> np.ndarray:
    """How unlike the `healthy` superpixels each one is, scaled to span 0 to 1."""
    if np.count_nonzero(healthy) < FEWEST_HEALTHY:
        return (~healthy).astype(np.float64)
    if settings.detector != "iforest":
        scores = _pyod_detector(settings.detector).fit(colours[healthy]).decision_function(colours)
    elif settings.backend == "scikit":
        scores = _scikit_forest(colours, healthy, settings, rng)
    else:
        scores = forest_scores(colours, healthy, settings.trees, settings.subsample, rng)
    return spanning_one(scores)


def spanning_one(scores: np.ndarray) -> np.ndarray:
    return (scores - scores.min()) / (np.ptp(scores) or 1.0)


def _scikit_forest(
    colours: np.ndarray, healthy: np.ndarray, settings: Settings, rng: np.random.Generator
) -> np.ndarray:
    from sklearn.ensemble import IsolationForest

    forest = IsolationForest(
        n_estimators=settings.trees,
        max_samples=min(settings.subsample, int(healthy.sum())),
        random_state=int(rng.integers(2**31)),
    )
    return -forest.fit(colours[healthy]).score_samples(colours)


def _pyod_detector(name: str) -> Any:
    from pyod.models.ecod import ECOD
    from pyod.models.knn import KNN
    from pyod.models.ocsvm import OCSVM

    return {"ecod": ECOD, "knn": KNN, "ocsvm": OCSVM}[name]()
