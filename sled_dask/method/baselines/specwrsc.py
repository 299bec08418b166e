"""SpecWRSC (Laenen, Manghiuc and Sun, ICML 2023), as far as the top of its tree.

Spectral clusters are divided into buckets of like degree, each bucket is contracted to a node,
and that small graph is split again and again along its sparsest vertex-weighted cut.
"""

import numpy as np
from sklearn.cluster import spectral_clustering

from sled_dask.method.baselines.clustering import SEGMENTS, affinities, clustering
from sled_dask.method.scale.superpixels import Superpixels
from sled_dask.method.settings import Settings

#: Degrees in one bucket differ by less than this factor.
BUCKET_RATIO = 2.0
#: Lower degrees share a cluster's last bucket, so that all cuts can be tried.
BUCKETS_PER_CLUSTER = 4


@clustering
def segment(superpixels: Superpixels, settings: Settings, seed: int) -> np.ndarray:
    return specwrsc(affinities(superpixels, settings), SEGMENTS, seed)


def specwrsc(affinity: np.ndarray, segments: int, seed: int) -> np.ndarray:
    """Each node's segment, after splitting the largest subtree until there are `segments`."""
    clusters = spectral_clustering(affinity, n_clusters=segments, random_state=seed)
    bucket = _buckets(clusters, affinity.sum(axis=1))
    member = np.eye(bucket.max() + 1)[bucket]
    between, sizes = member.T @ affinity @ member, member.sum(axis=0)
    segment = np.zeros(len(sizes), int)
    for new in range(1, min(segments, len(sizes))):
        splittable = np.bincount(segment, sizes) * (np.bincount(segment) > 1)
        part = np.flatnonzero(segment == splittable.argmax())
        segment[part[sparsest_cut(between[np.ix_(part, part)], sizes[part])]] = new
    return segment[bucket]


def sparsest_cut(weights: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """One side of the cut with the least weight / (size x size), by trying them all."""
    sides = np.arange(1, 2 ** (len(sizes) - 1))[:, None] >> np.arange(len(sizes)) & 1
    cut = ((sides @ weights) * (1 - sides)).sum(axis=1)
    return sides[np.argmin(cut / (sides @ sizes) / ((1 - sides) @ sizes))] > 0


def _buckets(clusters: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    degrees = np.maximum(degrees, 1e-12)
    highest = np.zeros(clusters.max() + 1)
    np.maximum.at(highest, clusters, degrees)
    level = (np.log(highest[clusters] / degrees) / np.log(BUCKET_RATIO)).astype(int)
    names = clusters * BUCKETS_PER_CLUSTER + np.minimum(level, BUCKETS_PER_CLUSTER - 1)
    return np.unique(names, return_inverse=True)[1]
