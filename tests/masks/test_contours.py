"""The contour kernels against OpenCV, on ragged shapes with necks and spurs."""

import cv2
import numpy as np
import pytest

from sled_dask.masks.contours import filled, hull_area, moments


@pytest.mark.parametrize("seed", range(6))
def test_contours_are_filled_and_measured_as_by_opencv(seed):
    mask = (np.random.default_rng(seed).random((40, 50)) > 0.4 + 0.05 * seed).astype(np.uint8)
    contours, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    assert max(map(cv2.contourArea, contours)) > 10
    for contour in contours:
        expected = cv2.drawContours(np.zeros_like(mask), [contour], -1, 1, cv2.FILLED)
        assert np.array_equal(filled(contour, *mask.shape), expected)
        assert hull_area(contour) == cv2.contourArea(cv2.convexHull(contour))
        if area := (theirs := cv2.moments(contour))["m00"]:
            xx, yy, xy = map(theirs.get, ("mu20", "mu02", "mu11"))
            centre = theirs["m10"] / area, theirs["m01"] / area
            elongation = np.hypot(xx - yy, 2 * xy) / (xx + yy)
            assert moments(contour) == pytest.approx((area, *centre, elongation), abs=1e-6)
