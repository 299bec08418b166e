"""The chances of the eleven basic colour names.

Van de Weijer's table, learnt from photographs, may not be shipped. So these come from the distance
in CIELAB to a prototype of each name.
"""

import numpy as np
from scipy.special import softmax

from sled_dask.method.prepare.colour import to_lab

#: Black, blue, brown, grey, green, orange, pink, purple, red, white and yellow, in RGB.
PROTOTYPES = np.array(
    [
        (0, 0, 0),
        (0, 0, 1),
        (0.5, 0.4, 0.25),
        (0.5, 0.5, 0.5),
        (0, 1, 0),
        (1, 0.8, 0),
        (1, 0.5, 1),
        (1, 0, 1),
        (1, 0, 0),
        (1, 1, 1),
        (1, 1, 0),
    ]
)
#: The same names as everyday colours, which is what people mean by them; those above are extremes.
TYPICAL = np.array(
    [
        (20, 20, 20),
        (50, 90, 190),
        (125, 80, 45),
        (135, 135, 135),
        (70, 150, 60),
        (235, 135, 40),
        (235, 160, 175),
        (125, 60, 150),
        (195, 35, 40),
        (240, 240, 240),
        (235, 220, 70),
    ]
)
#: In Lab: the width of a name.
SOFTNESS = 15.0


def name_chances(rgb: np.ndarray) -> np.ndarray:
    """(names, height, width)."""
    squared = ((to_lab(rgb) - to_lab(TYPICAL[None])[0, :, None, None]) ** 2).sum(axis=3)
    return softmax(-squared / (2 * SOFTNESS**2), axis=0)
