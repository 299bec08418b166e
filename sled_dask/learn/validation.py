"""Learn a model with cross-validation: each example is outlined by a head that has not seen it."""

import shlex
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from sled_dask.learn.fitting import (
    FOLDS,
    Learner,
    averaged,
    example_steps,
    outside,
    own_steps,
)
from sled_dask.learn.model.file import FORMAT, FORMAT_VERSION, Model, ModelInfo
from sled_dask.learn.model.join import joined
from sled_dask.learn.model.networks import Head, logits
from sled_dask.learn.training_set import (
    Example,
    TrainingSet,
    check_enough,
)
from sled_dask.masks.morphology import jaccard
from sled_dask.method.outline.confidence import REVIEW_BELOW
from sled_dask.scoring.intervals import Estimate, estimate_of

#: With fewer unflagged examples than this, nothing shows what is good for such images.
FEWEST_UNFLAGGED = 5
#: Examples are no random sample if their share of flagged ones is as unlikely as this.
UNLIKELY = 0.01


class CrossValidation(NamedTuple):
    automatic: np.ndarray  #: each example's Jaccard
    learned: np.ndarray

    @property
    def gain(self) -> Estimate:
        return estimate_of(self.learned - self.automatic, are_differences=True)

    def lines(self) -> list[str]:
        lines = [
            f"Cross-validated Jaccard on the {len(self.learned):,} examples, with 95 % intervals:",
            f"  automatic  {estimate_of(self.automatic):.1f}",
            f"  learned    {estimate_of(self.learned):.1f}",
            f"  gain       {self.gain:+.1f}",
        ]
        if accepted := np.count_nonzero(self.automatic == 1):
            lines.append(
                f"Accepted as they were: {accepted:,}. The automatic outline scores 100 on those, "
                "so this check favours it."
            )
        return lines


def training_steps(training: TrainingSet) -> int:
    sizes = (len(outside(fold, training.examples)) for fold in range(FOLDS))
    return own_steps(len(training.own)) + sum(map(example_steps, sizes))


def learn(
    training: TrainingSet, backbone: bytes, name: str, on_step: Callable[[], object]
) -> tuple[Model, CrossValidation]:
    examples = training.examples
    check_enough(len(examples))
    learner = Learner(training.own or [example.features for example in examples], on_step)
    learner.learn_own(training.own)
    only_flagged = too_few_unflagged(examples)
    heads = learner.heads(examples)
    check = cross_validate(heads, examples, only_flagged)
    about = ModelInfo(
        format=FORMAT,
        format_version=FORMAT_VERSION,
        backbone=name,
        examples=sorted(image.digests.sha for image in training.images),
        fingerprints=sorted(example.fingerprint for example in examples),
        only_flagged=only_flagged,
    )
    return Model(about, backbone, averaged(heads)), check


def sample_notes(training: TrainingSet, model: Model, flagged_share: float, out: str) -> list[str]:
    """Return warnings if the examples are not representative of the archive."""
    flagged = sum(image.flagged for image in training.images)
    count = len(training.images)
    if not (model.about.only_flagged or are_unlike_the_run(flagged, count, flagged_share)):
        return []
    notes = [
        f"Of the examples {flagged / count:.0%} are flagged, and of the run {flagged_share:.0%}, "
        "so these figures may not hold for the other images. A random sample is wanted: sled "
        f"review {shlex.quote(out)} --sample 50"
    ]
    if model.about.only_flagged:
        notes.append("This model leaves the unflagged outlines as they are.")
    return notes


def cross_validate(
    heads: Sequence[Head], examples: Sequence[Example], only_flagged: bool
) -> CrossValidation:
    """Score each example with the head that has not seen it. `heads` has one for each fold."""
    learned = []
    for place, example in enumerate(examples):
        unseen = logits_of(heads[place % FOLDS], example)
        outline = joined(unseen, example.automatic, only_flagged).region
        learned.append(jaccard(outline, example.outline))
    automatic = [jaccard(one.automatic.region, one.outline) for one in examples]
    return CrossValidation(np.array(automatic), np.array(learned))


def logits_of(head: Head, example: Example) -> np.ndarray:
    tokens, pixels, _ = (part.astype(np.float32)[None] for part in example.features)
    return logits(head, tokens, pixels)[0]


def flagged_among(examples: Sequence[Example]) -> int:
    return sum(example.automatic.confidence < REVIEW_BELOW for example in examples)


def too_few_unflagged(examples: Sequence[Example]) -> bool:
    return len(examples) - flagged_among(examples) < FEWEST_UNFLAGGED


def are_unlike_the_run(flagged: int, examples: int, flagged_share: float) -> bool:
    return bool(stats.binomtest(flagged, examples, flagged_share).pvalue < UNLIKELY)
