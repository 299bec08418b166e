"""Hair removal (Section IV-A) after DullRazor (Lee et al., 1997): paint over thin dark lines."""

import cv2
import numpy as np

#: How much darker than its surroundings a hair is, in grey levels.
HAIR_CONTRAST = 10
#: The widest hair and the inpainting radius, as shares of the picture's width: 9 and 6 of 768.
HAIR_WIDTH = 9 / 768
INPAINT_RADIUS = 6 / 768


def remove_hair(rgb: np.ndarray, how: str) -> np.ndarray:
    """The picture without hair. `how` is `Settings.hair`."""
    if how == "none":
        return rgb
    side = max(rgb.shape[:2])
    span = max(3, round(HAIR_WIDTH * side) | 1)
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (span, span))
    lines = cv2.morphologyEx(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), cv2.MORPH_BLACKHAT, cross)
    hair = cv2.GaussianBlur(lines, (3, 3), 0) > HAIR_CONTRAST
    if how == "inpaint":
        return cv2.inpaint(rgb, hair.view(np.uint8), INPAINT_RADIUS * side, cv2.INPAINT_TELEA)
    closed = cv2.morphologyEx(rgb, cv2.MORPH_CLOSE, np.ones((span, span), np.uint8))
    return cv2.copyTo(closed, hair.view(np.uint8), rgb.copy())
