"""Fill and measure OpenCV's contours. On small blobs, its own functions are much slower."""

import math

import numpy as np

from sled_dask.masks.kernels import kernel


@kernel
def filled(contour: np.ndarray, height: int, width: int) -> np.ndarray:
    """Draw a contour that has a point at each of its pixels, with all that it encloses."""
    mask = np.zeros((height, width), np.bool_)
    for point in range(len(contour)):
        x, y = contour[point, 0, 0], contour[point, 0, 1]
        # Mark where the contour passes between this row and the next.
        mask[y, x] ^= contour[point - 1, 0, 1] > y
        mask[y, x] ^= contour[point + 1 - len(contour), 0, 1] > y
    left, right = contour[:, 0, 0].min(), contour[:, 0, 0].max() + 1
    for y in range(contour[:, 0, 1].min(), contour[:, 0, 1].max()):
        row = mask[y, left:right]
        is_inside = False
        for x in range(len(row)):
            is_inside ^= row[x]
            row[x] = is_inside
    for point in range(len(contour)):
        mask[contour[point, 0, 1], contour[point, 0, 0]] = True
    return mask


@kernel
def moments(contour: np.ndarray) -> tuple[float, float, float, float]:
    """Find a polygon's area, the x and y of its centre, and its elongation from 0 to 1."""
    area = across = down = xx = yy = xy = 0.0
    for point in range(len(contour)):  # the shoelace formula
        x, y = np.float64(contour[point, 0, 0]), np.float64(contour[point, 0, 1])
        last_x, last_y = np.float64(contour[point - 1, 0, 0]), np.float64(contour[point - 1, 0, 1])
        cross = last_x * y - x * last_y
        area += cross
        across += cross * (last_x + x)
        down += cross * (last_y + y)
        xx += cross * (last_x**2 + last_x * x + x**2)
        yy += cross * (last_y**2 + last_y * y + y**2)
        xy += cross * (last_x * (2 * last_y + y) + x * (last_y + 2 * y))
    x, y = across / (3 * area), down / (3 * area)
    xx, yy, xy = xx / (6 * area) - x * x, yy / (6 * area) - y * y, xy / (12 * area) - x * y
    return abs(area) / 2, x, y, math.hypot(xx - yy, 2 * xy) / (xx + yy)


@kernel
def row_extents(contour: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """Find a contour's first row, and where it starts and stops in each row from that on."""
    top = contour[:, 0, 1].min()
    rows = contour[:, 0, 1].max() - top + 1
    starts, stops = np.full(rows, 1 << 30), np.zeros(rows, np.int64)
    for point in range(len(contour)):
        x, y = contour[point, 0, 0], contour[point, 0, 1]
        starts[y - top] = min(starts[y - top], x)
        stops[y - top] = max(stops[y - top], x + 1)
    return top, starts, stops


@kernel
def hull_area(contour: np.ndarray) -> float:
    """Compute the area of the convex hull of a contour that has a point in each of its rows."""
    _, starts, stops = row_extents(contour)
    # The left side is mirrored, so that both bulge toward higher values.
    return _area_under_hull(-starts) + _area_under_hull(stops - 1)


@kernel
def _area_under_hull(heights: np.ndarray) -> float:
    """Sum the trapezia under the upper hull of a curve, which Andrew's monotone chain finds."""
    corners = np.zeros(len(heights), np.int64)
    count = 1
    area = 0.0
    for new in range(1, len(heights)):
        while count > 1:
            first, second = corners[count - 2], corners[count - 1]
            rise, new_rise = heights[second] - heights[first], heights[new] - heights[first]
            if rise * (new - first) > new_rise * (second - first):
                break
            area -= (second - first) * (heights[first] + heights[second]) / 2
            count -= 1
        last = corners[count - 1]
        area += (new - last) * (heights[last] + heights[new]) / 2
        corners[count] = new
        count += 1
    return area
