"""The clustering baselines. Each takes the place of SLED's entropy step, and keeps the rest."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array
from sklearn.cluster import KMeans, spectral_clustering

from sled_dask.method.baselines import Baseline
from sled_dask.method.prepare import Prepared
from sled_dask.method.scale import ScaleResult, bisected, superpixel_graph
from sled_dask.method.scale.superpixels import Superpixels, find_superpixels
from sled_dask.method.settings import Settings

SEGMENTS = 3


def clustering(cluster: Callable[[Superpixels, Settings, int], np.ndarray]) -> Baseline:
    """Make a baseline in which `cluster`, given a seed, replaces the entropy step."""

    def segment(
        image: Prepared, scale: int, settings: Settings, rng: np.random.Generator
    ) -> ScaleResult:
        superpixels = find_superpixels(image, scale, settings)
        segments = np.arange(len(superpixels.areas))
        if len(segments) > 2 * SEGMENTS:
            # scikit-learn warns of flat pictures and of graphs in pieces; both are normal here.
            with warnings.catch_warnings(action="ignore"):
                segments = cluster(superpixels, settings, int(rng.integers(2**31)))
        return bisected(superpixels, segments, scale)

    return segment


def affinities(superpixels: Superpixels, settings: Settings) -> np.ndarray:
    """Build SLED's graph as a dense matrix."""
    starts, targets, weights = superpixel_graph(superpixels, settings)
    return csr_array((weights, targets, starts), shape=(len(starts) - 1,) * 2).toarray()


@clustering
def kmeans(superpixels: Superpixels, settings: Settings, seed: int) -> np.ndarray:
    """Cluster the superpixels' mean colours by K-means."""
    return KMeans(SEGMENTS, n_init=10, random_state=seed).fit_predict(superpixels.colours)


@clustering
def ncut(superpixels: Superpixels, settings: Settings, seed: int) -> np.ndarray:
    """Cut SLED's graph by the normalised cut (Shi and Malik, 2000)."""
    affinity = affinities(superpixels, settings)
    return spectral_clustering(
        affinity, n_clusters=SEGMENTS, assign_labels="discretize", random_state=seed
    )


@clustering
def specwrsc(superpixels: Superpixels, settings: Settings, seed: int) -> np.ndarray:
    """Cluster by SpecWRSC (Laenen, Manghiuc and Sun, ICML 2023), as far as SLED uses its tree.

    SLED takes the tree's three largest modules. Its degree bands span a factor of 2^20, so each
    spectral cluster is one band, and those three modules are the three clusters.
    """
    return spectral_clusters(affinities(superpixels, settings), SEGMENTS, seed)


def spectral_clusters(affinity: np.ndarray, segments: int, seed: int) -> np.ndarray:
    """Cluster by K-means on the normalised Laplacian's lowest eigenvectors."""
    scaling = np.maximum(affinity.sum(axis=1), 1e-12) ** -0.5
    laplacian = np.eye(len(affinity)) - scaling[:, None] * affinity * scaling
    vectors = eigh(laplacian, subset_by_index=(0, segments - 1))[1]
    edges = np.maximum(np.count_nonzero(affinity, axis=1), 1)  # The authors count, not weigh, them.
    return KMeans(segments, n_init=10, random_state=seed).fit_predict(
        vectors / np.sqrt(edges)[:, None]
    )
