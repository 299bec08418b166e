"""The normalised cut (Shi and Malik, 2000) of SLED's graph."""

import numpy as np
from sklearn.cluster import spectral_clustering

from sled_dask.method.baselines.clustering import SEGMENTS, affinities, clustering
from sled_dask.method.scale.superpixels import Superpixels
from sled_dask.method.settings import Settings


@clustering
def segment(superpixels: Superpixels, settings: Settings, seed: int) -> np.ndarray:
    affinity = affinities(superpixels, settings)
    return spectral_clustering(
        affinity, n_clusters=SEGMENTS, assign_labels="discretize", random_state=seed
    )
