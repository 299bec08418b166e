"""Fill and measure OpenCV's contours. On small blobs, its own functions are much slower."""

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
    for y in range(contour[:, 0, 1].min(), contour[:, 0, 1].max()):
        row = mask[y]
        is_inside = False
        for x in range(width):
            is_inside ^= row[x]
            row[x] = is_inside
    for point in range(len(contour)):
        mask[contour[point, 0, 1], contour[point, 0, 0]] = True
    return mask


@kernel
def centroid(contour: np.ndarray) -> tuple[float, float]:
    """Find the x and y of the centre of a polygon's area, by the shoelace formula."""
    area = 0
    across = 0
    down = 0
    for point in range(len(contour)):
        x, y = contour[point, 0, 0], contour[point, 0, 1]
        last_x, last_y = contour[point - 1, 0, 0], contour[point - 1, 0, 1]
        cross = np.int64(last_x) * y - np.int64(x) * last_y
        area += cross
        across += cross * (last_x + x)
        down += cross * (last_y + y)
    return across / (3 * area), down / (3 * area)


@kernel
def hull_area(contour: np.ndarray) -> float:
    """Compute the area of the convex hull of a contour that has a point in each of its rows."""
    top = contour[:, 0, 1].min()
    rows = contour[:, 0, 1].max() - top + 1
    # The left side is mirrored, so that both bulge toward higher values.
    sides = np.full((2, rows), -np.inf)
    for point in range(len(contour)):
        x, y = contour[point, 0, 0], contour[point, 0, 1]
        sides[0, y - top] = max(sides[0, y - top], -x)
        sides[1, y - top] = max(sides[1, y - top], x)
    return _area_under_hull(sides[0]) + _area_under_hull(sides[1])


@kernel
def _area_under_hull(heights: np.ndarray) -> float:
    """Sum the trapezia under the upper hull of a curve, which Andrew's monotone chain finds."""
    corners = [0]
    area = 0.0
    for new in range(1, len(heights)):
        while len(corners) > 1:
            first, second = corners[-2], corners[-1]
            rise, new_rise = heights[second] - heights[first], heights[new] - heights[first]
            if rise * (new - first) > new_rise * (second - first):
                break
            area -= (second - first) * (heights[first] + heights[second]) / 2
            corners.pop()
        area += (new - corners[-1]) * (heights[corners[-1]] + heights[new]) / 2
        corners.append(new)
    return area
