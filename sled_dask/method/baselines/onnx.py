"""An ONNX segmentation or saliency network as a baseline. Its map, cut at 0.5, is the mask."""

import functools
import math

import cv2
import numpy as np
from scipy.special import expit, softmax

from sled_dask._util.errors import ModelError, UsageError
from sled_dask._util.messages import some
from sled_dask.method.baselines import as_result, yolo
from sled_dask.method.network import Network, loaded
from sled_dask.method.prepare import Prepared
from sled_dask.method.prepare.pixels import resize
from sled_dask.method.scale import ScaleResult
from sled_dask.method.settings import Settings

_TYPES = {"tensor(float16)": np.float16, "tensor(double)": np.float64, "tensor(uint8)": np.uint8}
#: A deviation above this is on the scale of bytes.
LARGEST_STD = 2


def onnx(image: Prepared, scale: int, settings: Settings, rng: np.random.Generator) -> ScaleResult:
    if yolo.is_yolo(_network(settings)):
        return as_result(cv2.resize(_yolo_chances(image, settings), image.valid.shape[::-1]), scale)
    planes = _output_for(image.rgb, settings)
    in_bytes = _gives_bytes(settings) or (planes.dtype.kind != "f" and are_bytes(planes))
    chances = chances_of(planes, in_bytes, settings.model_logits)
    return as_result(cv2.resize(chances, image.valid.shape[::-1]), scale)


def _yolo_chances(image: Prepared, settings: Settings) -> np.ndarray:
    network = _network(settings)
    size = _size(network, settings)
    picture, view = yolo.letterboxed(image.rgb, image.input_shape, size)
    batch = (picture.transpose(2, 0, 1)[None] / 255).astype(
        _TYPES.get(network.input_type, np.float32)
    )
    outputs = [output[0].astype(np.float32) for output in _run(network, batch, network.outputs)]
    return yolo.lesion_chances(network, outputs, size)[view]


def check_network(settings: Settings) -> None:
    network = _network(settings)
    _output_name(network, settings)
    is_in_bytes = max(map(abs, settings.model_mean)) > 1 or max(settings.model_std) > LARGEST_STD
    if is_in_bytes and not network.takes_bytes:
        mean, std = (_listed(np.divide(v, 255)) for v in (settings.model_mean, settings.model_std))
        raise UsageError(
            "the pixels run from 0 to 1, so these means and deviations cannot be meant. If both "
            f"are of pixels from 0 to 255, give --model-mean {mean} --model-std {std}"
        )


def describe_network(settings: Settings, has_chosen_output: bool) -> list[str]:
    """Describe how the model is fed and read, which nothing in its file can confirm."""
    network = _network(settings)
    width, height = _size(network, settings)
    if yolo.is_yolo(network):
        kind = "semantic model" if yolo.is_semantic(network) else "segmenter"
        names = yolo.class_names(network)
        others = [names.get(number, str(number)) for number in yolo.other_classes(network)]
        but = f", but for {some(others, 8)}" if others else ""
        return [
            f"The model is a YOLO {kind}. It gets {width}x{height} pixels, padded and scaled as "
            f"Ultralytics does. Each class is lesion{but}."
        ]
    order = settings.model_channels.upper() if network.channels == 3 else "grey"
    scaling = (
        f"from 0 to 1, less {_listed(settings.model_mean)}, over {_listed(settings.model_std)}"
    )
    output = _output_name(network, settings)
    background = ", with its first channel as background" * (len(_probe(settings)) > 1)
    lines = [
        f"The model gets {width}x{height} pixels in {order}, "
        f"{'as bytes' if network.takes_bytes else scaling}; "
        f"its output {output!r} is read as {_kind(settings)}{background}."
    ]
    if len(network.outputs) > 1 and not has_chosen_output:
        lines.append(
            f"Warning: it has {len(network.outputs)} outputs, and the first may not be the final "
            f"mask: {', '.join(network.outputs)}. Choose one with --model-output."
        )
    return lines


def _kind(settings: Settings) -> str:
    if _gives_bytes(settings):
        return "probabilities from 0 to 255"
    if _probe(settings).dtype.kind != "f":
        return "classes"
    return "logits" if settings.model_logits else "probabilities"


def _gives_bytes(settings: Settings) -> bool:
    """Tell by the probe whether outputs are bytes: a faint map could pass for class numbers."""
    return are_bytes(_probe(settings))


@functools.lru_cache(maxsize=2)
def _probe(settings: Settings) -> np.ndarray:
    """Run the network on a test picture: a brown disc on skin."""
    skin = np.full((256, 256, 3), (220, 175, 155), np.uint8)
    return _output_for(cv2.circle(skin, (128, 128), 60, (110, 65, 45), cv2.FILLED), settings)


def _network(settings: Settings) -> Network:
    return loaded(settings.model, settings.model_digest)


def _size(network: Network, settings: Settings) -> tuple[int, int]:
    return network.width or settings.width, network.height or settings.height


def _output_name(network: Network, settings: Settings) -> str:
    names = network.outputs
    known = {str(place): names[place] for place in range(-len(names), len(names))}
    if name := (known | {name: name for name in names}).get(settings.model_output):
        return name
    raise UsageError(
        f"{settings.model}: has no output {settings.model_output!r}, only {', '.join(names)}"
    )


def _output_for(rgb: np.ndarray, settings: Settings) -> np.ndarray:
    network = _network(settings)
    picture = resize(rgb, *_size(network, settings))
    batch = _batch(picture, network, settings)
    (output,) = _run(network, batch, [_output_name(network, settings)])
    return planes_of(output, picture.shape)


def _run(network: Network, batch: np.ndarray, outputs: list[str]) -> list[np.ndarray]:
    try:
        return network.session.run(outputs, {network.session.get_inputs()[0].name: batch})
    except Exception as error:  # Its errors share no base class.
        raise ModelError(
            f"the network fails ({error}). If it needs a certain size, give --width and --height"
        ) from error


def _batch(rgb: np.ndarray, network: Network, settings: Settings) -> np.ndarray:
    channels = network.channels
    picture = rgb if channels == 3 else cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY)[..., None]
    if not network.takes_bytes:  # One that does scales them itself.
        picture = (picture / 255 - settings.model_mean[:channels]) / settings.model_std[:channels]
    if settings.model_channels == "bgr":
        picture = picture[..., ::-1]
    batch = (picture.transpose(2, 0, 1) if network.channels_first else picture)[None]
    return np.ascontiguousarray(batch, _TYPES.get(network.input_type, np.float32))


def _listed(values: tuple[float, ...] | np.ndarray) -> str:
    texts = [f"{value:.4g}" for value in values]
    return texts[0] if len(set(texts)) == 1 else ",".join(texts)


# From what a network gives to each pixel's chance of lesion.


#: Class numbers, and so channels, are fewer than this.
CLASSES = 32
#: A map has sides of at least this, in the picture's proportions within this factor.
SMALLEST_MAP = 4
STRETCH = 1.5
#: A cubic resize carries probabilities this far outside 0 to 1.
OVERSHOOT = 0.25


def planes_of(output: object, shape: tuple[int, ...]) -> np.ndarray:
    """Arrange an output as (channels, height, width); raise unless it maps an image of `shape`."""
    values = np.asarray(output)
    planes = np.squeeze(values)
    layouts = [planes[None]] if planes.ndim == 2 else []
    layouts += [planes, np.moveaxis(planes, 2, 0)] if planes.ndim == 3 else []
    maps = [layout for layout in layouts if _is_map(layout, shape)]
    if not maps:
        raise ModelError(
            f"the output, of shape {values.shape}, is no map of the picture. Choose another with "
            "--model-output, or export a network that gives a mask"
        )
    if not np.isfinite(planes).all():
        raise ModelError("the output is not finite; check --model-mean and --model-std")
    return min(maps, key=len)


def _is_map(planes: np.ndarray, shape: tuple[int, ...]) -> bool:
    channels, height, width = planes.shape
    if planes.dtype.kind not in "biuf" or channels >= CLASSES or min(height, width) < SMALLEST_MAP:
        return False
    return abs(math.log(height / width * shape[1] / shape[0])) <= math.log(STRETCH)


def are_bytes(planes: np.ndarray) -> bool:
    """Tell whether a map runs from 0 to 255. Logits cannot, where there is skin."""
    return bool(planes.min() >= 0 and CLASSES <= planes.max() <= 255)


def chances_of(planes: np.ndarray, in_bytes: bool, in_logits: bool) -> np.ndarray:
    """Convert an output to lesion probabilities. Of several channels, the first is background."""
    values = planes.astype(np.float32)
    if in_bytes:
        values /= 255
    elif planes.dtype.kind != "f":  # Class numbers, or a channel for each class.
        values = np.float32(1) * (values > 0)
    else:
        _check_kind(values, in_logits)
        if in_logits:
            values = expit(values) if len(values) == 1 else softmax(values, axis=0)
    return (values[0] if len(values) == 1 else 1 - values[0]).clip(0, 1)


def _check_kind(values: np.ndarray, in_logits: bool) -> None:
    """Refuse logits given as probabilities, or the reverse: the mask would be silently wrong."""
    may_be_chances = values.min() >= -OVERSHOOT and values.max() <= 1 + OVERSHOOT
    if in_logits and may_be_chances:
        raise ModelError("the output looks like probabilities; if so, give --no-model-logits")
    if not in_logits and not may_be_chances:
        raise ModelError("the output looks like logits; if so, give --model-logits")
