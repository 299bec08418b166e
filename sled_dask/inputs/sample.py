"""The synthetic sample that a job runs on when it is given no input."""

from pathlib import Path

import cv2

from sled_dask.atomic import write_atomically
from sled_dask.inputs.synthetic import synthetic_lesion

SAMPLE_SIZE = 8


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
