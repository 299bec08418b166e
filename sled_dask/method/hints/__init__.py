"""Outlining with a person's hints: a box around the lesion, and clicks on lesion or skin."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sled_dask.errors import UsageError
from sled_dask.method.hints.box import outline_in_box
from sled_dask.method.hints.clicks import bent, outline_by_clicks
from sled_dask.method.hints.given import Hints
from sled_dask.method.hints.obey import obey
from sled_dask.method.outline.enlarge import to_input_size
from sled_dask.method.prepare import Prepared
from sled_dask.method.scale import ScaleResult
from sled_dask.method.settings import Settings


def settings_for_hints(settings: Settings) -> Settings:
    """Hints act through the forests and the vote, so those must be there, and no learned map."""
    if len(settings.scales) == 1:
        raise UsageError("hints need SLED at several scales, not a baseline or a single scale")
    return replace(
        settings, second_opinions=True, nested_thresholds=True, learned="", learned_digest=""
    )


def guided_mask(
    image: Prepared, scales: Sequence[ScaleResult], hints: Hints, settings: Settings
) -> np.ndarray:
    """`scales` are the unguided ones."""
    if hints.box:
        image, region = outline_in_box(image, scales, hints, settings)
        region = bent(region, image, hints.points)
    else:
        region = outline_by_clicks(image, scales, hints.points, settings)
    return obey(to_input_size(region, image.input_shape, image.input_view).mask(), hints.points)
