"""Fitting the head: first to the run's own masks, and then to the examples."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from sled_dask.learn.model.join import HEAD_WEIGHT, prior_at_head_size
from sled_dask.learn.model.networks import TOKEN_GAIN, Head, layer_shapes, logits
from sled_dask.learn.training_set import Example, ImageFeatures

FOLDS = 5
BATCH = 12
#: Training steps for each of the run's own masks, and their limit in all.
OWN_STEPS = 3
MOST_OWN_STEPS = 1800
OWN_RATE = 3e-3
#: Likewise on the examples. The limits keep an archive of any size within five minutes.
EXAMPLE_STEPS = 4
MOST_EXAMPLE_STEPS = 240
EXAMPLE_RATE = 4e-3
WARM_UP = 10
#: The share of the tokens' channels that is hidden from each image of a batch.
DROPOUT = 0.4
#: The tokens' mean and standard deviation are taken over this many images.
STANDARD_IMAGES = 100
_OPTIMISER = optax.chain(
    optax.clip_by_global_norm(1), optax.scale_by_adam(), optax.add_decayed_weights(0.05)
)


class _Sample(NamedTuple):
    features: ImageFeatures
    prior: np.ndarray  #: SLED's logits, which the head's are added to


class Learner:
    """A trainer of the model's head. It calls `on_step` after each step of any fit."""

    def __init__(self, sample: Sequence[ImageFeatures], on_step: Callable[[], object]) -> None:
        tokens = np.stack([features.tokens for features in sample[:STANDARD_IMAGES]])
        self.mean = tokens.mean(axis=(0, 1, 2), dtype=np.float32)
        self.spread = tokens.astype(np.float32).std(axis=(0, 1, 2)) + 1e-3
        self.on_step = on_step
        self.start: Head = _initial(len(self.mean))

    def learn_own(self, own: Sequence[ImageFeatures]) -> None:
        items = [_Sample(features, np.zeros_like(features.target)) for features in own]
        self.start = self._fit(items, own_steps(len(own)), OWN_RATE, weight=1, seed=0)

    def heads(self, examples: Sequence[Example]) -> list[dict[str, np.ndarray]]:
        """Train a head for each fold, on the examples outside that fold."""
        return [self._tuned(outside(fold, examples), seed=fold) for fold in range(FOLDS)]

    def _tuned(self, examples: Sequence[Example], seed: int) -> dict[str, np.ndarray]:
        """Fine-tune a head on what SLED's outline lacks, so few examples leave that unchanged."""
        items = [_Sample(one.features, prior_at_head_size(one.automatic)) for one in examples]
        head = self._fit(items, example_steps(len(examples)), EXAMPLE_RATE, HEAD_WEIGHT, seed)
        return self._for_plain_tokens(head)

    def _fit(
        self, items: Sequence[_Sample], steps: int, rate: float, weight: float, seed: int
    ) -> Head:
        rng = np.random.default_rng(seed)
        head = self.start
        state = _OPTIMISER.init(head)
        for step in range(steps):
            batch = [
                self._augmented(items[index], rng) for index in rng.integers(len(items), size=BATCH)
            ]
            arrays = [np.array(part, np.float32) for part in zip(*batch, strict=True)]
            pace = rate * min((step + 1) / WARM_UP, 1) * (1 - step / steps)
            head, state = _step(head, state, pace, float(weight), *arrays)
            self.on_step()
        return head

    def _augmented(self, item: _Sample, rng: np.random.Generator) -> list[np.ndarray]:
        """Standardise a sample's tokens, drop some of their channels, and mirror it at random."""
        tokens, pixels, target = item.features
        kept = rng.random(len(self.mean), np.float32) > DROPOUT
        tokens = (tokens.astype(np.float32) - self.mean) * (
            kept / (1 - DROPOUT) / self.spread
        ).astype(np.float32)
        down, across = rng.choice((1, -1), 2)
        return [part[::down, ::across] for part in (tokens, pixels, target, item.prior)]

    def _for_plain_tokens(self, head: Head) -> dict[str, np.ndarray]:
        """Fold the standardisation of the tokens into the head's first layer."""
        weights = {name: np.array(values) for name, values in head.items()}
        weights["tokens"] /= self.spread[:, None]
        weights["tokens_bias"] -= TOKEN_GAIN * self.mean @ weights["tokens"]
        return weights


def outside(fold: int, examples: Sequence[Example]) -> list[Example]:
    return [example for place, example in enumerate(examples) if place % FOLDS != fold]


def averaged(heads: Sequence[Head]) -> dict[str, np.ndarray]:
    """Average the heads' weights. From one start they stay close, and the mean beats each one."""
    return {name: np.mean([head[name] for head in heads], axis=0) for name in heads[0]}


def own_steps(masks: int) -> int:
    return min(OWN_STEPS * masks, MOST_OWN_STEPS)


def example_steps(examples: int) -> int:
    return min(EXAMPLE_STEPS * examples, MOST_EXAMPLE_STEPS)


def _initial(token_width: int) -> Head:
    rng = np.random.default_rng(0)
    head = {}
    for name, (inputs, outputs) in layer_shapes(token_width).items():
        head[name] = rng.normal(0, inputs**-0.5, (inputs, outputs)).astype(np.float32)
        head[f"{name}_bias"] = np.zeros(outputs, np.float32)
    return head


@jax.jit
def _step(
    head: Head, state: Any, pace: float, weight: float, *batch: jax.Array
) -> tuple[Head, Any]:
    changes, state = _OPTIMISER.update(jax.grad(_loss)(head, weight, *batch), state, head)
    return jax.tree.map(lambda value, change: value - pace * change, head, changes), state


def _loss(head: Head, weight: float, *batch: jax.Array) -> jax.Array:
    """Compute the cross-entropy plus the soft Jaccard loss."""
    tokens, pixels, target, prior = batch
    joined = weight * logits(head, tokens, pixels, jnp) + prior
    chances = jax.nn.sigmoid(joined)
    shared = (chances * target).sum(axis=(1, 2))
    jaccard = (shared + 1) / ((chances + target).sum(axis=(1, 2)) - shared + 1)
    return optax.sigmoid_binary_cross_entropy(joined, target).mean() + 1 - jaccard.mean()
