"""What learning gains on each archive, on the images that were not examples."""

import functools
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.linear_model import LogisticRegression

from benchmarks import reviewer
from benchmarks.common import TUNING, parser
from sled_dask import Settings
from sled_dask._util.choosing import sample_evenly
from sled_dask.api.reviewing import BACKBONE
from sled_dask.cluster.tasks import use_one_thread
from sled_dask.dataset.case import Case
from sled_dask.dataset.discovery import discover
from sled_dask.io.decoding import photo_for
from sled_dask.labels.raster import read_mask
from sled_dask.learn.backbone import backbone_graph
from sled_dask.learn.fitting import Learner, averaged
from sled_dask.learn.model.join import AutomaticOutline, JoinFeatures, at_join_size, joined
from sled_dask.learn.model.networks import Backbone, at_head_size
from sled_dask.learn.training_set import MOST_OWN, Example, image_features
from sled_dask.learn.validation import logits_of, too_few_unflagged
from sled_dask.masks.morphology import jaccard
from sled_dask.method.outline.confidence import REVIEW_BELOW, Assessment
from sled_dask.method.segment import segment_pixels
from sled_dask.scoring.metrics import JACCARD_THRESHOLD
from sled_dask.scoring.tables import TextTable

DRAWS = 3
USUAL = 50
#: The simulated reviewer accepts an outline that is near enough, and mends others so often.
MOST_ACTIONS = 3


class Outcome(NamedTuple):
    """Of each image that was no example."""

    gains: np.ndarray
    fails: np.ndarray  #: (images, 2): the automatic and the learned outline
    flags: np.ndarray  #: likewise
    features: list[tuple[JoinFeatures, bool]]  #: with whether the learned outline is good


def example_of(case: Case, backbone: Backbone) -> Example:
    assert case.truth
    settings = Settings()
    photo = photo_for(case.photo, settings)
    truth = read_mask(case.truth)
    result = segment_pixels(photo.pixels, settings, photo.shape)
    automatic = AutomaticOutline(at_join_size(result.mask), result.confidence)
    return Example(image_features(photo, truth, settings, backbone), at_join_size(truth), automatic)


def with_outline(example: Example, mask: np.ndarray) -> Example:
    features = example.features._replace(target=at_head_size(mask))
    return Example(features, at_join_size(mask), example.automatic)


def reviewed(case: Case, seed: int) -> np.ndarray:
    person = reviewer.Reviewer(case, seed)
    for _ in range(MOST_ACTIONS):
        if person.jaccard(person.mask) < reviewer.GOAL:
            person.act()
    return person.mask


def outcome(learner: Learner, everything: Sequence[Example], given: dict[int, Example]) -> Outcome:
    examples = list(given.values())
    head = averaged(learner.heads(examples))
    only_flagged = too_few_unflagged(examples)
    rows = []
    features = []
    for image in (image for place, image in enumerate(everything) if place not in given):
        learned = joined(logits_of(head, image), image.automatic, only_flagged)
        before, after = (jaccard(one.region, image.outline) for one in (image.automatic, learned))
        confidence, _ = Assessment(learned.confidence, "").with_fault(learned.fault)
        rows.append((before, after, image.automatic.confidence, confidence))
        features += [(learned.features, after >= JACCARD_THRESHOLD)] if learned.features else []
    jaccards, confidences = np.hsplit(np.array(rows), 2)
    return Outcome(
        np.diff(jaccards)[:, 0], jaccards < JACCARD_THRESHOLD, confidences < REVIEW_BELOW, features
    )


def first_stage(everything: Sequence[Example]) -> Learner:
    """It sees no truth, so the draws of an archive share it."""
    outlined = [one for one in everything if one.automatic.region.any()]
    own = [
        with_outline(one, one.automatic.region).features
        for one in sample_evenly(outlined, MOST_OWN)
    ]
    learner = Learner(own, on_step=lambda: None)
    learner.learn_own(own)
    return learner


def random_orders(images: int) -> list[list[int]]:
    return [np.random.default_rng(seed).permutation(images).tolist() for seed in range(DRAWS)]


def study(data: Path, name: str) -> dict[str, list[Outcome]]:
    cases = discover([data / name]).cases
    backbone = Backbone(backbone_graph(BACKBONE))
    everything = [example_of(case, backbone) for case in cases]
    learner = first_stage(everything)
    orders = random_orders(len(cases))
    hardest = np.argsort([one.automatic.confidence for one in everything]).tolist()
    choices = {
        f"{count} at random": [{at: everything[at] for at in order[:count]} for order in orders]
        for count in (20, USUAL, 200)
    }
    choices["50 by the simulated reviewer"] = [
        {at: with_outline(everything[at], reviewed(cases[at], at)) for at in order[:USUAL]}
        for order in orders
    ]
    choices["The 50 least confident"] = [{at: everything[at] for at in hardest[:USUAL]}]
    return {
        title: [outcome(learner, everything, given) for given in draws]
        for title, draws in choices.items()
    }


def set_up() -> None:
    os.environ["PJRT_NPROC"] = "1"
    use_one_thread()


def main() -> None:
    data = parser(__doc__).parse_args().data
    names = sorted(TUNING)
    with ProcessPoolExecutor(2, initializer=set_up) as pool:
        studies = list(pool.map(functools.partial(study, data), names))
    rows = [
        [title, *(f"{100 * np.mean([one.gains for one in s[title]]):+.1f}" for s in studies)]
        for title in studies[0]
    ]
    print(TextTable(["Examples", *names], rows).markdown())
    usual = [found[f"{USUAL} at random"] for found in studies]
    for name, draws in zip(names, usual, strict=True):
        fails = np.vstack([one.fails for one in draws])
        flags = np.vstack([one.flags for one in draws])
        shares = (100 * part.mean(axis=0).round(3) for part in (fails, flags, fails & ~flags))
        print(
            "{}, before and after: {} % fail, {} % are flagged, {} % fail unflagged".format(
                name, *shares
            )
        )
    pairs = [pair for draws in usual for one in draws for pair in one.features]
    model = LogisticRegression(C=100, max_iter=1000).fit(*zip(*pairs, strict=True))
    print(model.intercept_.round(1), JoinFeatures(*model.coef_[0].round(1).tolist()))


if __name__ == "__main__":
    main()
