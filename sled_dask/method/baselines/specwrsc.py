"""SpecWRSC (Laenen, Manghiuc and Sun, ICML 2023), as far as SLED uses its tree.

SLED takes the tree's three largest modules. Its degree bands span a factor of 2^20, so each
spectral cluster is one band, and those three modules are the three clusters.
"""

import numpy as np
from scipy.linalg import eigh
from sklearn.cluster import KMeans

from sled_dask.method.baselines.clustering import SEGMENTS, affinities, clustering
from sled_dask.method.scale.superpixels import Superpixels
from sled_dask.method.settings import Settings


@clustering
def segment(superpixels: Superpixels, settings: Settings, seed: int) -> np.ndarray:
    return specwrsc(affinities(superpixels, settings), SEGMENTS, seed)


def specwrsc(affinity: np.ndarray, segments: int, seed: int) -> np.ndarray:
    """K-means on the normalised Laplacian's lowest eigenvectors."""
    scaling = np.maximum(affinity.sum(axis=1), 1e-12) ** -0.5
    laplacian = np.eye(len(affinity)) - scaling[:, None] * affinity * scaling
    vectors = eigh(laplacian, subset_by_index=(0, segments - 1))[1]
    edges = np.maximum(np.count_nonzero(affinity, axis=1), 1)  # The authors count, not weigh, them.
    return KMeans(segments, n_init=10, random_state=seed).fit_predict(
        vectors / np.sqrt(edges)[:, None]
    )
