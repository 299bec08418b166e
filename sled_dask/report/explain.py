"""One figure that shows why an image got its outline."""

import cv2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from skimage.segmentation import find_boundaries

from sled_dask._util.messages import counted
from sled_dask.learn.model import model_of
from sled_dask.masks.morphology import resized
from sled_dask.method.outline import Analysis
from sled_dask.method.outline.vote import vote_by_score
from sled_dask.method.prepare import Prepared, prepare
from sled_dask.method.prepare.pixels import as_rgb, resize
from sled_dask.method.scale import ScaleResult
from sled_dask.method.segment import Segmentation, segment_pixels
from sled_dask.method.settings import Settings
from sled_dask.report.overlay import PREDICTION

COLUMNS = 4
PANEL_WIDTH = 640
COLOURS = "magma"
LEFT_OUT = (120, 90, 200)


def figure_of_steps(pixels: np.ndarray, settings: Settings, title: str) -> Figure:
    """Segment an image, and draw a panel for each step of the method."""
    rgb = as_rgb(pixels)
    result = segment_pixels(rgb, settings, model=model_of(settings))
    image = prepare(rgb, settings)
    aspect = float(np.clip(rgb.shape[0] / rgb.shape[1], 0.4, 1.6))
    photo = resize(rgb, PANEL_WIDTH, round(PANEL_WIDTH * aspect))
    panels = _steps(photo, image, result, settings)
    rows = -(-(len(panels) + 1) // COLUMNS)
    figure = Figure(figsize=(13, rows * (3.1 * aspect + 0.4) + 1.1), layout="constrained")
    figure.suptitle(title, parse_math=False, fontweight="bold")
    for place, (caption, picture) in enumerate(panels.items(), start=1):
        _show(figure.add_subplot(rows, COLUMNS, place), picture, caption, aspect)
    scale = ScalarMappable(Normalize(0, 1), COLOURS)
    label = "In the maps: from skin (0) to lesion (1). White is left out."
    figure.colorbar(scale, ax=figure.axes, location="bottom", label=label, shrink=0.3, pad=0.01)
    _weights(figure.add_subplot(rows, COLUMNS, len(panels) + 1), result)
    return figure


def _steps(
    photo: np.ndarray, image: Prepared, result: Segmentation, settings: Settings
) -> dict[str, np.ndarray]:
    scale = result.scales[int(result.weights.argmax())]
    size = photo.shape[1::-1]
    clean = cv2.resize(image.rgb, size, interpolation=cv2.INTER_CUBIC)
    labels: np.ndarray = cv2.resize(scale.labels, size, interpolation=cv2.INTER_NEAREST_EXACT)
    clean[labels < 0] = LEFT_OUT
    regions = np.where(labels < 0, -1, scale.regions[labels])
    lesion = (labels >= 0) & scale.lesion[labels]
    mask = resized(result.mask, photo.shape, cv2.INTER_NEAREST_EXACT).view(np.uint8)
    kind = "Entropy regions" if settings.method == "sled" else f"{settings.method} regions"
    last = 10 if settings.holds_vote else 8
    learned = {}
    if result.learned_map is not None:
        learned = {f"{last}. The learned map": result.learned_map}
        last += 1
    flag = ", review" if result.needs_review else ""
    return {
        "1. The picture": photo,
        "2. No hair, neutral light; violet is left out": clean,
        f"3. Superpixels at scale {scale.scale}": _bordered(
            clean, labels, (255, 255, 255), "inner"
        ),
        f"4. {kind} ({scale.regions.max() + 1})": _bordered(
            _region_means(clean, regions), regions, (255, 255, 255), "thick"
        ),
        "5. Bisection: lesion and healthy skin": _bordered(
            np.where(lesion[..., None], clean, clean // 3 + 170), lesion, (0, 0, 0), "thick"
        ),
        **{
            f"6. Outlier scores at {one.scale}, weight {weight:.2f}": _map(one.scores, one)
            for one, weight in zip(result.scales, result.weights, strict=True)
        },
        "7. The scales' scores, fused": np.where(image.valid, result.score_map, np.nan),
        **(_vote(image, result, settings) if settings.holds_vote else {}),
        **learned,
        f"{last}. Outline: confidence {result.confidence:.2f}{flag}": _bordered(
            photo, mask, PREDICTION, "thick"
        ),
    }


def _vote(image: Prepared, result: Segmentation, settings: Settings) -> dict[str, np.ndarray]:
    analysis = Analysis(image, result.scales, settings)
    captions = (
        "forest of the rim",
        "distance from the rim",
        "barrier to the rim",
    )
    maps = {
        f"8. Second opinion: {name}": scores
        for name, scores in zip(captions, analysis.scene.maps[1:], strict=True)
    }
    if found := analysis.candidates:
        shares = vote_by_score(found)
        maps[f"9. The votes of {counted(len(found), 'blob')}"] = shares
    return {caption: _view_to_image(values, image) for caption, values in maps.items()}


def _view_to_image(of_view: np.ndarray, image: Prepared) -> np.ndarray:
    whole = np.zeros(image.valid.shape, np.float32)
    whole[image.view] = cv2.resize(of_view, whole[image.view].shape[::-1])
    return np.where(image.valid, whole, np.nan)


def _map(values: np.ndarray, scale: ScaleResult) -> np.ndarray:
    return np.where(scale.labels < 0, np.nan, values[scale.labels])


def _region_means(picture: np.ndarray, regions: np.ndarray) -> np.ndarray:
    index = regions.ravel() + 1
    sums = np.stack([np.bincount(index, channel) for channel in picture.reshape(-1, 3).T], axis=1)
    return (sums / np.maximum(np.bincount(index), 1)[:, None]).astype(np.uint8)[regions + 1]


def _bordered(
    picture: np.ndarray, labels: np.ndarray, colour: tuple[int, int, int], mode: str
) -> np.ndarray:
    return np.where(
        find_boundaries(labels, mode=mode, background=-1)[..., None],
        np.array(colour, np.uint8),
        picture,
    )


def _show(axes: Axes, picture: np.ndarray, caption: str, aspect: float) -> None:
    axes.imshow(picture, cmap=COLOURS, vmin=0, vmax=1, extent=(0, 1, 0, aspect))
    axes.set_title(caption, fontsize=10)
    axes.set_axis_off()


def _weights(axes: Axes, result: Segmentation) -> None:
    axes.bar([str(scale.scale) for scale in result.scales], result.weights, color="#2f6fb0")
    axes.set_title("Weights, from between-class variance", fontsize=10)
    axes.tick_params(labelsize=7)
    axes.spines[["top", "right"]].set_visible(False)
