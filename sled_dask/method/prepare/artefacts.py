"""Find what is neither skin nor lesion: frames, dark corners, colour charts and hair."""

import cv2
import numpy as np

from sled_dask.masks.kernels import kernel
from sled_dask.masks.morphology import (
    components,
    convex_hull,
    dilate,
    off_centre,
    opening,
    resized,
    rim,
)
from sled_dask.masks.spans import View
from sled_dask.method.prepare.pixels import median, quantile, to_lab

# Frames and bars: lines of one flat colour along a side of the picture.


#: In a flat line, this share of the pixels lie within so many levels of the frame's colour.
FLAT_SHARE = 0.88
FLAT_LEVELS = 7
#: Skin can be flat too. So a frame must end in a step of this many levels along half its length,
#: unless it is darker than `BLACK`, as around a lens's circle.
STEP = 12
BLACK = 32
#: The thickest frame, as a share of the side that it narrows.
THICKEST = 0.45
#: Frames within frames, as when a picture with bars is put on a white page.
NESTING = 3


def within_frames(rgb: np.ndarray) -> View:
    """Find the rows and columns inside any flat frames and bars."""
    top = 0
    left = 0
    bottom, right = rgb.shape[:2]
    for _ in range(NESTING):
        rows = rgb[top:bottom, left:right]
        columns = rows.swapaxes(0, 1)
        cuts = [_thickness(lines) for lines in (rows, rows[::-1], columns, columns[::-1])]
        if not any(cuts) or min(len(rows) - sum(cuts[:2]), len(columns) - sum(cuts[2:])) < 16:
            break
        top = top + cuts[0]
        bottom = bottom - cuts[1]
        left = left + cuts[2]
        right = right - cuts[3]
    return slice(top, bottom), slice(left, right)


def _thickness(lines: np.ndarray) -> int:
    """Count the first lines that are frame, with the one that resizing has blended with it."""
    sample = lines[: int(THICKEST * len(lines)), ::4]
    colour = quantile(sample[0].astype(np.int16), 0.5)
    count = _flat_lines(sample, colour)
    if not 0 < count < len(sample) - 2:
        return 0
    inner = sample[count + 1].astype(np.int16) - sample[count - 1]
    is_crisp = np.mean(np.abs(inner).max(axis=1) > STEP) > 0.5
    return count + 1 if is_crisp or colour.max() < BLACK else 0


@kernel
def _flat_lines(lines: np.ndarray, colour: np.ndarray) -> int:
    """Count the lines before the first that is not flat in `colour`."""
    for line in range(len(lines)):
        alike = 0
        for place in range(lines.shape[1]):
            furthest = 0
            for channel in range(3):
                furthest = max(furthest, abs(lines[line, place, channel] - colour[channel]))
            alike += furthest <= FLAT_LEVELS
        if alike / lines.shape[1] < FLAT_SHARE:
            return line
    return len(lines)


# The field of view (Section IV-A): the picture without its dark corners or a thin frame.


#: A pixel is dark below this share of the skin's brightness.
DARK = 0.55
#: The dim band inside a vignette that is left out too, as a share of the longer side.
MARGIN = 0.02
#: The thickest frame, as a share of the side that it narrows.
THICKEST_FRAME = 0.2
#: Dark corners lie further out than this (see `off_centre`); lesions reach further in.
PERIPHERY = 0.8
CORNERS = ([0, 0, -1, -1], [0, -1, 0, -1])


def field_of_view(rgb: np.ndarray) -> np.ndarray:
    """Mark where the picture shows skin or lesion. A dark lesion at the border is included."""
    red, green, blue = cv2.split(rgb)
    brightness = cv2.max(cv2.max(red, green), blue)
    levels = np.sort(brightness[::4, ::4], axis=None, kind="stable")
    skin = float(np.interp(0.85 * (len(levels) - 1), np.arange(len(levels)), levels))
    top, bottom = _within_thin_frame(brightness, skin)
    left, right = _within_thin_frame(cv2.transpose(brightness), skin)
    field = np.zeros(brightness.shape, bool)
    dark = cv2.blur(brightness[top:bottom, left:right], (3, 3)) < DARK * skin
    field[top:bottom, left:right] = _without_corners(dark)
    return field


def _within_thin_frame(brightness: np.ndarray, skin: float) -> tuple[int, int]:
    """Find the rows inside a frame of lines that are nearly black, or white, throughout."""
    if all(
        DARK * skin / 2 <= median(line) <= 250 for line in brightness[[0, -1], ::4].astype(float)
    ):
        return 0, len(brightness)  # as nearly always
    sample = brightness[:, ::4]
    black = (sample < DARK * skin / 2).mean(axis=1) > 0.95
    white = (sample > max(250, 1.1 * skin)).mean(axis=1) > 0.95
    frame = black | white
    most = int(THICKEST_FRAME * len(brightness))
    # One more row goes, since resizing has blended it with the frame.
    top, bottom = (int(np.argmin(rows[:most])) for rows in (frame, frame[::-1]))
    return top + (top > 0), len(brightness) - bottom - (bottom > 0)


def _without_corners(dark: np.ndarray) -> np.ndarray:
    if not dark[CORNERS].any():
        return np.ones(dark.shape, bool)
    labels = components(dark)
    at_corners = labels[CORNERS]
    margin = MARGIN * max(dark.shape)
    vignette = np.zeros(dark.shape, bool)
    corners = np.zeros(dark.shape, bool)
    for label in set(at_corners) - {0}:
        part = labels == label
        vignette |= part
        if off_centre(*dark.shape)[part].min() > PERIPHERY:
            corners |= part
    field = ~dilate(corners, margin)
    if np.count_nonzero(at_corners) > 2 and not vignette.all():
        # A lesion may have run into the vignette. The circle still tells them apart.
        field &= _enclosing_circle(~vignette, margin)
    return field


def _enclosing_circle(bright: np.ndarray, margin: float) -> np.ndarray:
    contours, _ = cv2.findContours(
        bright.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE
    )
    largest = max(map(cv2.contourArea, contours))
    large = [contour for contour in contours if cv2.contourArea(contour) >= largest / 10]
    (x, y), radius = cv2.minEnclosingCircle(np.vstack(large))
    circle = np.zeros(bright.shape, np.uint8)
    cv2.circle(circle, (round(x), round(y)), max(round(radius - margin), 0), 1, cv2.FILLED)
    return circle.view(bool)


# Colour charts (Section IV-A): large discs of a colour unlike skin, cut by the picture's edge.


#: Charts are large, so they are sought in a small copy of the picture.
CHART_SEARCH_SIZE = (96, 72)
#: The least distance of a chart's (a, b) from the skin's.
UNLIKE_SKIN = 17
#: The least step in (a, b) across a chart's edge.
CRISP = 10
#: The least share of the picture that a chart covers.
LEAST_AREA = 0.008
#: A patch that comes this close to the centre (see `off_centre`) is taken for the lesion.
LESION_ZONE = 0.15


def find_charts(rgb: np.ndarray, field: np.ndarray) -> np.ndarray:
    """Mark the colour charts, with a margin."""
    lab = to_lab(cv2.resize(rgb, CHART_SEARCH_SIZE, interpolation=cv2.INTER_AREA))
    inside = resized(field, lab.shape, cv2.INTER_NEAREST)
    coloured = _chart_coloured(lab, inside) & inside
    if not coloured.any():
        return np.zeros_like(field)
    labels = components(opening(coloured, 1))
    at_edge = np.concatenate([rim(labels), labels[dilate(~inside, 1)]])
    charts = np.zeros(labels.shape, bool)
    for label in np.unique(at_edge[at_edge > 0]):
        part = labels == label
        patch = convex_hull(part)
        is_solid = part.sum() > max(LEAST_AREA * labels.size, 0.6 * patch.sum())
        is_aside = off_centre(*labels.shape)[patch].min() > LESION_ZONE
        if is_solid and is_aside and _is_crisp(patch, lab, inside):
            charts |= patch
    return resized(dilate(charts, 2), field.shape, cv2.INTER_NEAREST)


def _is_crisp(patch: np.ndarray, lab: np.ndarray, inside: np.ndarray) -> bool:
    """Tell whether a patch ends sharply, as a chart does. Bluish skin around a lesion fades."""
    edge = patch & dilate(~patch & inside, 1)
    step = cv2.morphologyEx(lab, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))[edge]
    return bool(edge.any() and np.median(np.hypot(step[:, 1], step[:, 2])) > CRISP)


def _chart_coloured(lab: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Mark the colours that neither skin nor lesions have: cool ones, and vivid warm ones."""
    lightness, a, b = cv2.split(lab)
    cool = (b < -5) | (a < -8)
    saturated = cv2.magnitude(a, b) > 48
    middle = inside & (off_centre(*inside.shape) < 0.9)
    if not (middle.any() and (cool | saturated).any()):
        return np.zeros_like(inside)
    skin_lightness, skin_a, skin_b = (median(one[middle]) for one in (lightness, a, b))
    unlike = cv2.magnitude(a - skin_a, b - skin_b) > UNLIKE_SKIN
    return unlike & (cool | (saturated & (lightness > 0.7 * skin_lightness)))


# Hair removal (Section IV-A) after DullRazor (Lee et al., 1997): paint over thin dark lines.


#: How much darker than its surroundings a hair is, in grey levels.
HAIR_CONTRAST = 10
#: The widest hair and the inpainting radius, as shares of the picture's width: 9 and 6 of 768.
HAIR_WIDTH = 9 / 768
INPAINT_RADIUS = 6 / 768


def remove_hair(rgb: np.ndarray, how: str) -> np.ndarray:
    """Paint over the hair. `how` is `Settings.hair`."""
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
