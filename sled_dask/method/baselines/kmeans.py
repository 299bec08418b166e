"""K-means on the superpixels' mean colours."""

import numpy as np
from sklearn.cluster import KMeans

from sled_dask.method.baselines.clustering import SEGMENTS, clustering
from sled_dask.method.scale.superpixels import Superpixels
from sled_dask.method.settings import Settings


@clustering
def segment(superpixels: Superpixels, settings: Settings, seed: int) -> np.ndarray:
    return KMeans(SEGMENTS, n_init=10, random_state=seed).fit_predict(superpixels.colours)
