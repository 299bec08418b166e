"""What the clustering baselines share: SLED's superpixels before them, its bisection after."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from sled_dask.method.baselines import Baseline
from sled_dask.method.prepare import Prepared
from sled_dask.method.scale import ScaleResult, bisected, superpixel_graph
from sled_dask.method.scale.superpixels import Superpixels, find_superpixels
from sled_dask.method.settings import Settings

SEGMENTS = 3


def clustering(cluster: Callable[[Superpixels, Settings, int], np.ndarray]) -> Baseline:
    """The baseline in which `cluster`, given a seed, takes the place of the entropy step."""

    def segment(
        image: Prepared, scale: int, settings: Settings, rng: np.random.Generator
    ) -> ScaleResult:
        superpixels = find_superpixels(image, scale, settings)
        segments = np.arange(len(superpixels.areas))
        if len(segments) > 2 * SEGMENTS:
            # scikit-learn warns of flat pictures and of graphs in pieces; both are normal here.
            with warnings.catch_warnings(action="ignore"):
                segments = cluster(superpixels, settings, int(rng.integers(2**31)))
        return bisected(image, superpixels, segments, scale, settings)

    return segment


def affinities(superpixels: Superpixels, settings: Settings) -> np.ndarray:
    """SLED's graph as a dense matrix."""
    starts, targets, weights = superpixel_graph(superpixels, settings)
    return csr_array((weights, targets, starts), shape=(len(starts) - 1,) * 2).toarray()
