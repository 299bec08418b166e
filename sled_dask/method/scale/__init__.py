"""SLED at one scale: graph (Section III-B), regions and bisection (III-C), forest (III-D)."""

from dataclasses import dataclass, replace

import numpy as np

from sled_dask.masks.runs import connected_parts
from sled_dask.method.prepare import Prepared
from sled_dask.method.prepare.pixels import to_lab
from sled_dask.method.scale.bisection import bisect
from sled_dask.method.scale.entropy import Graph, build_graph, minimise_entropy
from sled_dask.method.scale.outliers import outlier_scores
from sled_dask.method.scale.saliency import SaliencyMap, saliency_maps
from sled_dask.method.scale.superpixels import Superpixels, find_superpixels
from sled_dask.method.settings import Settings


@dataclass(frozen=True)
class ScaleResult:
    """The result of one scale. Its values are by superpixel, so a map is `scores[labels]`.

    Attributes
    ----------
    scale : int
        The number of superpixels asked for.
    labels : ndarray of int
        Each working pixel's superpixel; -1 outside the valid area.
    regions : ndarray of int
        Each superpixel's homogeneous region.
    lesion : ndarray of bool
        Whether the bisection took the superpixel for lesion.
    scores : ndarray of float
        Each superpixel's outlier score, from 0 to 1.
    variance : float
        The bisection's between-class variance.
    opinions : tuple
        Saliency maps for the vote, if the settings ask for one. The store does not keep them.
    """

    scale: int
    labels: np.ndarray
    regions: np.ndarray
    lesion: np.ndarray
    scores: np.ndarray
    variance: float
    opinions: tuple[SaliencyMap, ...] = ()

    def __repr__(self) -> str:
        return f"<ScaleResult: scale {self.scale}, variance {self.variance:.3g}>"


def sled_scale(
    image: Prepared, scale: int, settings: Settings, rng: np.random.Generator
) -> ScaleResult:
    """Run SLED at one scale: find superpixels and regions, bisect them and score outliers."""
    superpixels = find_superpixels(image, scale, settings)
    modules = minimise_entropy(superpixel_graph(superpixels, settings))
    result = bisected(superpixels, modules, scale)
    scores, maps = result.scores, result.opinions
    if len(settings.scales) > 1 and result.lesion.any():  # One scale ends at the bisection.
        colours = superpixels.colours
        features = to_lab(colours[None])[0] if settings.lab_features else colours
        scores = outlier_scores(features, ~result.lesion, settings, rng).astype(np.float32)
    if settings.holds_vote:
        maps = saliency_maps(image, superpixels, result.regions, settings, rng)
    return replace(result, scores=scores, opinions=maps)


def superpixel_graph(superpixels: Superpixels, settings: Settings) -> Graph:
    limit = settings.spatial_limit * sum(superpixels.labels.shape)
    return build_graph(
        superpixels.colours,
        superpixels.centroids,
        limit,
        settings.neighbours,
        settings.scaling_rank,
    )


def bisected(superpixels: Superpixels, modules: np.ndarray, scale: int) -> ScaleResult:
    """Split `modules` into connected regions, and those into lesion and healthy skin."""
    regions = connected_parts(modules.astype(np.int32), superpixels.touching)
    lesion, variance = bisect(regions, superpixels.colours, superpixels.areas)
    scores = lesion.astype(np.float32)
    return ScaleResult(
        scale, superpixels.labels, regions.astype(np.int16), lesion, scores, variance
    )
