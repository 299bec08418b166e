"""Fit the weights of a blob's score and of the confidence, and check each on a set left out."""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import cv2
import numpy as np
from scipy.optimize import minimize
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from benchmarks.common import TUNING, parser
from sled_dask import Settings
from sled_dask.cluster.tasks import use_one_thread
from sled_dask.dataset.case import Case
from sled_dask.dataset.discovery import discover
from sled_dask.io.decoding import photo_for
from sled_dask.labels.raster import read_mask
from sled_dask.masks.morphology import jaccard
from sled_dask.method.outline import consensus
from sled_dask.method.outline.border import refine_border, round_outline
from sled_dask.method.outline.confidence import ConfidenceFeatures
from sled_dask.method.outline.features import RegionFeatures
from sled_dask.method.outline.scene import Scene
from sled_dask.method.outline.vote import vote
from sled_dask.method.prepare import Prepared
from sled_dask.method.segment import analyse
from sled_dask.scoring.metrics import JACCARD_THRESHOLD

SETTINGS = Settings()
#: How much each set counts. Dermoscopy is the main use, and ISIC 2017 the hardest of it to size.
EMPHASIS = dict(zip(TUNING, (0.7, 2.4, 1.0, 0.4), strict=True))
#: A vote is softer than the choice of one winner that the fit rewards.
SOFTENING = 1.3


class Example(NamedTuple):
    image: Prepared
    scene: Scene
    truth: np.ndarray  #: at the working size
    blobs: list[np.ndarray]
    features: np.ndarray
    jaccards: np.ndarray  #: what each blob would score, as it is and with its border drawn


def jaccard_of(region: np.ndarray, image: Prepared, truth: np.ndarray) -> float:
    """Of a region of the view, against a truth at the working size."""
    found = np.zeros(truth.shape, bool)
    found[image.view] = cv2.resize(region.astype(np.float32), found[image.view].shape[::-1]) > 0.5
    return jaccard(found, truth)


def make_example(case: Case) -> Example:
    assert case.truth
    analysis = analyse(photo_for(case.photo, SETTINGS).pixels, SETTINGS)
    image, scene = analysis.image, analysis.scene
    truth = cv2.resize(read_mask(case.truth).astype(np.float32), image.valid.shape[::-1]) > 0.5
    found = analysis.candidates
    jaccards = []
    for blob, _ in found:
        drawn = round_outline(refine_border(blob, blob.astype(np.float32), scene.lab, scene.valid))
        jaccards.append(
            0.4 * jaccard_of(blob, image, truth) + 0.6 * jaccard_of(drawn, image, truth)
        )
    blobs, features = zip(*found, strict=True)
    return Example(image, scene, truth, list(blobs), np.array(features), np.array(jaccards))


def fit_weights(sets: dict[str, list[Example]]) -> np.ndarray:
    """Maximise the expected Jaccard of a blob drawn by its votes."""
    examples = [example for group in sets.values() for example in group]
    counts = [len(example.blobs) for example in examples]
    starts = np.cumsum([0, *counts[:-1]])
    share = [EMPHASIS[n] / len(sets[n]) for n in sets]
    emphasis = np.repeat(np.repeat(share, [len(group) for group in sets.values()]), counts)
    features = np.vstack([example.features for example in examples])
    jaccards = np.hstack([example.jaccards for example in examples])
    spread = features.std(axis=0)
    features = features / spread
    emphasis = 100 * emphasis / emphasis[starts].sum()

    def by_image(reduce: np.ufunc, values: np.ndarray) -> np.ndarray:
        return np.repeat(reduce.reduceat(values, starts), counts)

    def chances(blob_scores: np.ndarray) -> np.ndarray:
        votes = np.exp(blob_scores - by_image(np.maximum, blob_scores))
        return votes / by_image(np.add, votes)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        # A little cross-entropy against the good blobs keeps the votes from all going to one.
        chance = chances(features @ weights)
        ideal = chances(25 * jaccards)
        value = -emphasis @ (chance * jaccards + 0.03 * ideal * np.log(chance + 1e-30))
        gain = chance * (jaccards - by_image(np.add, chance * jaccards)) + 0.03 * (ideal - chance)
        return value + 0.002 * weights @ weights, 0.004 * weights - (emphasis * gain) @ features

    return minimize(loss, np.zeros(len(spread)), jac=True).x / spread / SOFTENING


def outcome(weights: np.ndarray, example: Example) -> list[float]:
    """The Jaccard of the finished outline, and its features."""
    shares = vote(example.blobs, example.features @ weights)
    region, features, _ = consensus(example.image, example.scene, shares, SETTINGS)
    return [
        jaccard_of(region, example.image, example.truth),
        *(features or [0.0] * len(ConfidenceFeatures._fields)),
    ]


def fit_confidence(outcomes: Sequence[np.ndarray]) -> LogisticRegression:
    table = np.vstack(outcomes)
    return LogisticRegression(C=100, max_iter=1000).fit(
        table[:, 1:], table[:, 0] >= JACCARD_THRESHOLD
    )


def main() -> None:
    data = parser(__doc__).parse_args().data
    use_one_thread()
    with ProcessPoolExecutor(initializer=use_one_thread) as pool:
        sets = {
            n: list(pool.map(make_example, discover([data / n]).cases, chunksize=32))
            for n in TUNING
        }
    weights = np.array([float(f"{weight:.2g}") for weight in fit_weights(sets)])
    print(RegionFeatures(*weights.tolist()), flush=True)
    outcomes = {n: np.array([outcome(weights, example) for example in sets[n]]) for n in TUNING}
    model = fit_confidence(list(outcomes.values()))
    print(
        model.intercept_.round(1), ConfidenceFeatures(*model.coef_[0].round(1).tolist()), flush=True
    )
    for name in TUNING:
        others = [other for other in TUNING if other != name]
        weights = fit_weights({other: sets[other] for other in others})
        table = np.array([outcome(weights, example) for example in sets[name]])
        odds = fit_confidence([outcomes[other] for other in others]).decision_function(table[:, 1:])
        print(
            f"{name}: Jaccard {100 * outcomes[name][:, 0].mean():.1f}; left out of the fits "
            f"{100 * table[:, 0].mean():.1f}, with a confidence AUC of "
            f"{roc_auc_score(table[:, 0] >= JACCARD_THRESHOLD, odds):.3f}"
        )


if __name__ == "__main__":
    main()
