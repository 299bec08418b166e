"""From the scales' scores to one outline.

The paper fuses, thresholds by GHT and keeps the central component (Section III-D). The other
modules here are additions.
"""

import numpy as np

from sled_dask.method.outline.border import refine_border, round_outline
from sled_dask.method.outline.candidates import best_blob
from sled_dask.method.outline.component import central_component
from sled_dask.method.outline.ght import ght_threshold
from sled_dask.method.outline.ink import discount_ink
from sled_dask.method.settings import Settings


def outline(
    scores: np.ndarray, lab: np.ndarray, valid: np.ndarray, settings: Settings
) -> np.ndarray:
    """The lesion's region in a fused map."""
    if settings.discount_ink:
        scores = discount_ink(scores, lab, valid)
    if settings.nested_thresholds:
        region = best_blob(scores, valid)
    else:
        above = scores > ght_threshold(scores[valid], settings.ght_tau)
        region = central_component(above, settings.component_sigma)
    if settings.refine_border:
        region = refine_border(region, lab, valid)
    return round_outline(region) if settings.round_outline else region
