"""Score a mask: the ISIC challenge's metrics as its scorer has them, and border distances."""

from collections.abc import Callable

import cv2
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.io.location import Location
from sled_dask.labels.label import Label, UnlabelledError
from sled_dask.masks.spans import Spans
from sled_dask.store.rows import COUNTS, DISTANCES, IS_UNLABELLED, METRICS, Row

#: The challenge counts a lower Jaccard as a failure.
JACCARD_THRESHOLD = 0.65
#: The paper's, and one for thresholded Jaccard.
ABBREVIATIONS = ("AC", "SE", "SP", "DI", "JA", "TJA")
HEADINGS = dict(
    zip(
        METRICS,
        ("Accuracy", "Sensitivity", "Specificity", "Dice", "Jaccard", "Thresholded Jaccard"),
        strict=True,
    )
)
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


def pixel_counts(mask: Spans, truth: Spans) -> tuple[int, int, int]:
    """Count the true positives, false positives and false negatives."""
    hits = mask.overlap(truth)
    return hits, mask.area - hits, truth.area - hits


def metrics_of(hits: int, extra: int, missed: int, size: int) -> dict[str, float]:
    """Compute `METRICS` from true positives, false positives, false negatives and all pixels.

    A zero denominator gives 1.
    """
    predicted = hits + extra
    actual = hits + missed
    union = predicted + missed
    rejections = size - union
    jaccard = _ratio(hits, union)
    return {
        "accuracy": _ratio(hits + rejections, size),
        "sensitivity": _ratio(hits, actual),
        "specificity": _ratio(rejections, size - actual),
        "dice": _ratio(2 * hits, predicted + actual),
        "jaccard": jaccard,
        "thresholded_jaccard": jaccard if jaccard >= JACCARD_THRESHOLD else 0.0,
    }


def pooled(hits: int, extra: int, missed: int) -> dict[str, float]:
    """Compute Dice and Jaccard from a set's summed counts. The others would need true negatives."""
    metrics = metrics_of(hits, extra, missed, hits + extra + missed)
    return {name: metrics[name] for name in ("dice", "jaccard")}


def mask_columns(
    mask: Spans,
    truth: Location | None,
    read: Callable[[Location], Label],
    distances: bool,
    other: str = "the image is",
) -> Row:
    """Compute a row's columns from a mask and its truth. A bad truth makes the row `failed`."""
    height, width = mask.shape
    area = mask.area
    row: Row = {"status": "ok", "error": None, "truth_reading": None, IS_UNLABELLED: False}
    row |= dict.fromkeys((*METRICS, *COUNTS, *DISTANCES))
    row |= {
        "width": width,
        "height": height,
        "lesion_area": area,
        "lesion_fraction": area / mask.size,
    }
    if truth is None:
        return row
    try:
        expected, note, *_ = read(truth)
        if expected.shape != mask.shape:
            size = f"{expected.shape[1]}x{expected.shape[0]}"
            raise ImageError(
                f"{truth}: the truth is {size} but {other} {width}x{height}; both need one size"
            )
    except UnlabelledError as reason:
        return row | _unlabelled(reason)
    except ImageError as error:
        return row | failure(f"not scored: {error}") | counts_if_missed(truth, read)
    counts = pixel_counts(mask, Spans.of(expected))
    row |= metrics_of(*counts, mask.size) | dict(zip(COUNTS, counts, strict=True))
    row |= border_distances(mask.mask(), expected) if distances else {}
    return row | {"truth_reading": note or None}


def counts_if_missed(truth: Location | None, read: Callable[[Location], Label]) -> Row:
    """Count a failed image's whole truth as missed, so that a failure raises no pooled figure."""
    if truth is None:
        return {}
    try:
        area = int(np.count_nonzero(read(truth).mask))
    except UnlabelledError as reason:
        return _unlabelled(reason)
    except ImageError:
        return {}
    return dict(zip(COUNTS, (0, 0, area), strict=True))


def _unlabelled(reason: UnlabelledError) -> Row:
    return {
        "truth_reading": f"taken as unlabelled and not scored, since {reason}",
        IS_UNLABELLED: True,
    }


def failure(cause: str) -> Row:
    return {"status": "failed", "error": cause}


def _ratio(part: int, whole: int) -> float:
    return part / whole if whole else 1.0


def border_distances(mask: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Compute HD95 and ASSD in pixels. If either mask is empty, there are none."""
    from scipy.spatial import KDTree

    if not (mask.any() and truth.any()):
        return {}
    ours = _border(mask)
    theirs = _border(truth)
    both_ways = np.concatenate([KDTree(theirs).query(ours)[0], KDTree(ours).query(theirs)[0]])
    return {"hd95": float(np.percentile(both_ways, 95)), "assd": float(both_ways.mean())}


def _border(mask: np.ndarray) -> np.ndarray:
    """List the (x, y) of the lesion's pixels that have a side on skin or on the picture's edge."""
    levels = np.ascontiguousarray(mask).view(np.uint8)
    inner = cv2.erode(levels, _CROSS, borderType=cv2.BORDER_CONSTANT, borderValue=(0,))
    return cv2.findNonZero(levels - inner).reshape(-1, 2)
