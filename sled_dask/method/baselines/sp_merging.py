"""Merging neighbours by mean colour until two regions are left (Patino et al., 2018)."""

import numpy as np
from scipy.sparse import csr_array
from sklearn.cluster import AgglomerativeClustering

from sled_dask.method.baselines.clustering import clustering
from sled_dask.method.scale.superpixels import Superpixels
from sled_dask.method.settings import Settings


@clustering
def segment(superpixels: Superpixels, settings: Settings, seed: int) -> np.ndarray:
    count, pairs = len(superpixels.areas), superpixels.touching
    adjacency = csr_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    merging = AgglomerativeClustering(2, linkage="ward", connectivity=adjacency)
    return merging.fit_predict(superpixels.colours)
