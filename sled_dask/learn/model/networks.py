"""The two networks of a learned model: the frozen backbone, and the small head on its tokens.

The head is written once, for numpy's arrays and for JAX's.
"""

from collections.abc import Mapping
from typing import Any

import cv2
import numpy as np

from sled_dask.masks.morphology import off_centre
from sled_dask.method.prepare.pixels import resize, to_lab

#: ImageNet's channel means and standard deviations.
MEAN = np.array([0.485, 0.456, 0.406], np.float32)
STD = np.array([0.229, 0.224, 0.225], np.float32)
#: The size of the head's map.
MAP_SIZE = WIDTH, HEIGHT = 64, 48
#: The head's channels at the tokens' resolution, and at the pixels'.
COARSE = 48
FINE = 16
PIXEL_FEATURES = 8
#: The rim is this share of the valid area, furthest from the centre.
RIM = 0.4
#: The usual differences in L, a and b between lesion and skin.
LAB_SPREAD = (20, 8, 8)
#: A slow first layer keeps its many weights from overfitting a few examples.
TOKEN_GAIN = 0.25
Array = Any
Head = Mapping[str, Array]


class Backbone:
    def __init__(self, graph: bytes) -> None:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        self.session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])

    def tokens(self, picture: np.ndarray) -> np.ndarray:
        """Compute a picture's patch tokens, as (rows, columns, token width)."""
        planes = ((picture / np.float32(255) - MEAN) / STD).transpose(2, 0, 1)
        return self.session.run(None, {"picture": np.ascontiguousarray(planes[None])})[0]


def layer_shapes(token_width: int) -> dict[str, tuple[int, int]]:
    """Give each layer's numbers of inputs and outputs. Its bias is named `<name>_bias`."""
    return {
        "tokens": (token_width, COARSE),
        "near": (9 * COARSE, COARSE),
        "whole": (COARSE, COARSE),
        "further": (9 * COARSE, COARSE),
        "down": (COARSE, FINE),
        "pixels": (PIXEL_FEATURES, FINE),
        "mixed": (FINE, FINE),
        "out": (FINE, 1),
    }


def logits(head: Head, tokens: Array, pixels: Array, xp: Any = np) -> Array:
    """Run the head on a batch, giving (images, `HEIGHT`, `WIDTH`). `xp` is numpy or jax.numpy."""

    def layer(name: str, values: Array) -> Array:
        return values @ head[name] + head[f"{name}_bias"]

    coarse = _gelu(layer("tokens", TOKEN_GAIN * tokens), xp)
    whole = layer("whole", coarse.mean(axis=(1, 2), keepdims=True))
    coarse = coarse + _gelu(layer("near", _neighbourhoods(coarse, xp)) + whole, xp)
    coarse = coarse + _gelu(layer("further", _neighbourhoods(coarse, xp)), xp)
    fine = xp.maximum(_enlarged(layer("down", coarse)) + layer("pixels", pixels), 0)
    fine = fine + xp.maximum(layer("mixed", fine), 0)
    return layer("out", fine)[..., 0]


def pixel_features(rgb: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Stack Lab less the rim's (plain, and over the picture's contrast), centrality, validity."""
    lab = to_lab(cv2.resize(rgb, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA))
    inside = at_head_size(valid) > 0.5
    inside |= not inside.any()
    distance = off_centre(HEIGHT, WIDTH)
    rim = inside & (distance >= np.quantile(distance[inside], 1 - RIM))
    difference = (lab - np.median(lab[rim], axis=0)) * inside[..., None]
    contrast = np.sqrt((difference[inside] ** 2).sum(axis=1).mean()) + 2
    planes = [difference / LAB_SPREAD, difference / contrast, np.exp(-2 * distance**2), inside]
    return np.dstack(planes).astype(np.float32)


def at_head_size(mask: np.ndarray) -> np.ndarray:
    """Resize a mask to the head's map, as the share of each pixel that it covers."""
    return resize(np.negative(mask.view(np.uint8)), WIDTH, HEIGHT) / np.float32(255)


def _gelu(values: Array, xp: Any) -> Array:
    return values * (1 + xp.tanh(0.7979 * (values + 0.044715 * values * values * values))) / 2


def _neighbourhoods(values: Array, xp: Any) -> Array:
    """Stack each token with the eight around it, so that a product is a 3x3 convolution."""
    _, rows, columns, _ = values.shape
    padded = xp.pad(values, ((0, 0), (1, 1), (1, 1), (0, 0)), mode="edge")
    shifted = [padded[:, y : y + rows, x : x + columns] for y in range(3) for x in range(3)]
    return xp.concatenate(shifted, axis=-1)


def _enlarged(values: Array) -> Array:
    images, rows, columns, channels = values.shape
    wide = _interpolation(columns, WIDTH) @ values
    tall = _interpolation(rows, HEIGHT) @ wide.reshape(images, rows, -1)
    return tall.reshape(images, HEIGHT, WIDTH, channels)


def _interpolation(before: int, after: int) -> np.ndarray:
    return cv2.resize(np.eye(before, dtype=np.float32), (before, after))
