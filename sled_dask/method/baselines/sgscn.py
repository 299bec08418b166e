"""SGSCN (Ahn et al., MICCAI 2021): a small network, fitted to one picture, clusters its pixels."""

import os

import cv2
import numpy as np

from sled_dask.method.prepare import Prepared
from sled_dask.method.prepare.pixels import resize
from sled_dask.method.scale import ScaleResult, bisected
from sled_dask.method.scale.superpixels import describe
from sled_dask.method.settings import Settings

# XLA sizes its pool of threads by this, when it first computes.
os.environ.setdefault("PJRT_NPROC", "1")
os.environ.setdefault("JAX_PLATFORMS", "cpu")

import jax
import jax.numpy as jnp

#: The network sees the picture at this size. At the paper's it would take minutes an image.
WIDTH, HEIGHT = 128, 96
CHANNELS = 100
KERNELS = (3, 3, 1)
STEPS = 50
RATE = 0.1
MOMENTUM = 0.9
#: The weight of differences between neighbours, and the number of clusters at which fitting ends.
CONTINUITY = 5
FEWEST_CLUSTERS = 3
#: A convolution's weights and bias, and its batch norm's scale and shift.
Layer = tuple[jax.Array, ...]


def sgscn(image: Prepared, scale: int, settings: Settings, rng: np.random.Generator) -> ScaleResult:
    """Segment by SGSCN. Its clusters replace the superpixels, and each is a region of its own."""
    rgb = image.rgb.copy()
    rgb[~image.valid] = np.median(rgb[image.valid], axis=0)  # so that corners make no cluster
    small = _clusters(resize(rgb, WIDTH, HEIGHT) / np.float32(255), rng)
    clusters = cv2.resize(small, image.valid.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
    labels = np.full(clusters.shape, -1, np.int16)
    labels[image.valid] = np.unique(clusters[image.valid], return_inverse=True)[1]
    return bisected(describe(labels, image.rgb), np.arange(labels.max() + 1), scale)


def _clusters(picture: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    layers = [
        _layer(side, inputs, rng)
        for side, inputs in zip(KERNELS, (3, CHANNELS, CHANNELS), strict=True)
    ]
    velocity = jax.tree.map(jnp.zeros_like, layers)
    for _ in range(STEPS):
        layers, velocity, labels = _step(layers, velocity, picture[None])
        if len(np.unique(labels)) <= FEWEST_CLUSTERS:
            break
    return np.asarray(labels[0], np.int16)


def _layer(side: int, inputs: int, rng: np.random.Generator) -> Layer:
    """Initialise a layer at random as PyTorch, which the authors use, would."""
    bound = (side * side * inputs) ** -0.5
    weights, bias = (
        rng.uniform(-bound, bound, shape) for shape in ((side, side, inputs, CHANNELS), CHANNELS)
    )
    return tuple(
        jnp.asarray(values, jnp.float32)
        for values in (weights, bias, np.ones(CHANNELS), np.zeros(CHANNELS))
    )


@jax.jit
def _step(
    layers: list[Layer], velocity: list[Layer], picture: jax.Array
) -> tuple[list[Layer], list[Layer], jax.Array]:
    gradients, labels = jax.grad(_loss, has_aux=True)(layers, picture)
    velocity = jax.tree.map(
        lambda before, gradient: MOMENTUM * before + gradient, velocity, gradients
    )
    return (
        jax.tree.map(lambda value, speed: value - RATE * speed, layers, velocity),
        velocity,
        labels,
    )


def _loss(layers: list[Layer], values: jax.Array) -> tuple[jax.Array, jax.Array]:
    for number, (weights, bias, scale, shift) in enumerate(layers, 1):
        values = (
            jax.lax.conv_general_dilated(
                values, weights, (1, 1), "SAME", dimension_numbers=("NHWC", "HWIO", "NHWC")
            )
            + bias
        )
        values = jax.nn.relu(values) if number < len(layers) else values
        values = scale * jax.nn.standardize(values, axis=(0, 1, 2)) + shift
    # The cross-entropy against each pixel's own likeliest channel.
    entropy = -jax.nn.log_softmax(values).max(axis=3).mean()
    roughness = sum(jnp.abs(jnp.diff(values, axis=axis)).mean() for axis in (1, 2))
    return entropy + CONTINUITY * roughness, values.argmax(axis=3)
