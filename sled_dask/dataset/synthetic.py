"""Generated pictures that look enough like dermoscopy to try the job on: no patient is in them."""

from pathlib import Path

import cv2
import numpy as np

from sled_dask._util.files import write_atomically

#: The number of pictures that a job runs on when it is given no input.
SAMPLE_SIZE = 8


def synthetic_lesion(
    seed: int, width: int = 512, height: int = 384
) -> tuple[np.ndarray, np.ndarray]:
    """Generate an RGB picture of a lesion with hair and a vignette, and its true mask."""
    rng = np.random.default_rng(seed)
    side = min(width, height)
    y, x = np.ogrid[:height, :width]
    y, x = (y - height / 2) / side, (x - width / 2) / side
    depth = _depth(y - rng.uniform(-0.06, 0.06), x - rng.uniform(-0.1, 0.1), rng)

    skin = np.array([226, 180, 160]) * rng.uniform(0.8, 1.05) + rng.uniform(-8, 8, 3)
    mottle = 1 + 0.15 * _noise(14, depth.shape, rng) + 0.08 * _noise(70, depth.shape, rng)
    pigment = (np.tanh(depth * 14) + 1) / 2 * mottle * (0.75 + 0.7 * depth.clip(0))
    absorption = np.array([0.5, 0.85, 1.05]) * rng.uniform(0.7, 1.4)
    picture = skin * np.exp(-pigment[..., None] * absorption)

    shade = (1 + 0.015 * _noise(40, depth.shape, rng)) * (1 - 0.7 * _hair(depth.shape, rng))
    corner = np.hypot(width, height) / side / 2
    shade *= 0.04 + 0.48 * (1 + np.tanh((rng.uniform(0.8, 0.9) * corner - np.hypot(y, x)) * 40))
    picture = picture * shade[..., None] + rng.normal(0, 1.5, picture.shape)
    return picture.clip(0, 255).astype(np.uint8), depth > 0


def _depth(y: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Compute a map that is 1 at the lesion's centre, 0 on its outline and negative outside."""
    angle = np.arctan2(y, x)
    lobes = sum(
        rng.uniform(0, 0.25 / k) * np.cos(k * angle + rng.uniform(0, 7)) for k in range(2, 8)
    )
    return 1 - np.hypot(y, x) / (rng.uniform(0.18, 0.32) * (1 + lobes))


def _noise(cells: int, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return cv2.resize(rng.normal(size=(cells, cells)), shape[::-1], interpolation=cv2.INTER_CUBIC)


def _hair(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    canvas = np.zeros(shape, np.uint8)
    t = np.linspace(0, 1, 60)[:, None]
    for _ in range(rng.integers(3, 9)):
        start, bend, end = rng.uniform(-0.1, 1.1, (3, 2)) * shape[::-1]
        curve = (1 - t) ** 2 * start + 2 * t * (1 - t) * bend + t**2 * end
        cv2.polylines(
            canvas, [curve.astype(np.int32)], False, 255, max(1, min(shape) // 300), cv2.LINE_AA
        )
    return canvas / 255


def write_sample(folder: Path) -> Path:
    """Fill `folder` with `images/` and `masks/`, keeping what is already there."""
    for number in range(SAMPLE_SIZE):
        image = folder / "images" / f"synthetic_{number}.png"
        mask = folder / "masks" / f"synthetic_{number}_segmentation.png"
        if image.exists() and mask.exists():
            continue
        rgb, truth = synthetic_lesion(number)
        for path, pixels in ((image, rgb[..., ::-1]), (mask, truth.view("uint8") * 255)):
            write_atomically(path, cv2.imencode(".png", pixels)[1].tobytes())
    return folder
