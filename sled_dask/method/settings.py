"""Every parameter of the method. This module imports nothing heavy, so that `--help` is quick."""

import logging
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import Field, asdict, dataclass, field, fields
from typing import Any, Self

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import suggestion
from sled_dask._util.options import built, checked_number, given, option

_METAVARS = {int: "N", float: "X", str: "TEXT", tuple: "LIST"}
_SWITCHES = {"True": "on", "False": "off"}


def _setting(
    default: Any,
    about: str,
    *,
    among: tuple[str, ...] = (),
    within: tuple[float, ...] = (),
    compare: bool = True,
    metavar: str | None = None,
    is_rare: bool = True,
) -> Any:
    """Declare a setting, which is also a flag and a key of job files."""
    kind = str if isinstance(default, tuple) else type(default)
    shown = ",".join(map(str, default)) if isinstance(default, tuple) else str(default)
    about += f": {', '.join(among)}" if among else ""
    about += f" (default: {_SWITCHES.get(shown, shown)})" if shown else ""
    metadata = {
        "about": about,
        "metavar": metavar or ("NAME" if among else _METAVARS.get(type(default))),
        "kind": kind,
        "repeats": False,
        "is_rare": is_rare,
        "among": among,
        "within": within,
    }
    return field(default=default, metadata=metadata, compare=compare)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The method's parameters. The defaults differ from the paper's, `Settings.preset("paper")`.

    Parameters
    ----------
    **settings
        One for each of the method's flags, which ``sled run --help-all`` explains.

    Raises
    ------
    UsageError
        For a value that is not allowed.

    Examples
    --------
    >>> Settings(scales="200:400:100", seed=7).scales
    (200, 300, 400)
    """

    method: str = _setting(
        "sled",
        "SLED or a baseline",
        among=("sled", "kmeans", "ncut", "specwrsc", "sp-merging", "saliency-cce", "sgscn", "onnx"),
        is_rare=False,
    )
    detector: str = _setting(
        "iforest",
        "the outlier detector that models healthy skin",
        among=("iforest", "ecod", "knn", "ocsvm"),
    )
    backend: str = _setting(
        "compiled", "whose SLIC and isolation forest to use", among=("compiled", "scikit")
    )
    scales: tuple[int, ...] = _setting(
        (150, 300),
        "superpixel counts: 200:700:50, 200,400 or 400",
        within=(10, 3000),
    )
    seed: int = _setting(0, "the seed of all random choices", within=(0, 2**32 - 1))

    exif: str = _setting(
        "stored",
        "keep the pixels' order, or turn them as viewers do",
        among=("stored", "apply"),
        is_rare=False,
    )
    reduced_decoding: bool = _setting(True, "decode a large JPEG at a half, a quarter or an eighth")
    width: int = _setting(192, "the working width in pixels", within=(64, 2048))
    height: int = _setting(144, "the working height in pixels", within=(64, 2048))
    hair: str = _setting(
        "closing", "how hair is painted over", among=("closing", "inpaint", "none")
    )
    dark_corners: bool = _setting(True, "leave out dark corners and frames")
    charts: bool = _setting(True, "leave out colour charts")
    colour_constancy: bool = _setting(True, "apply shades-of-grey colour constancy")

    compactness: float = _setting(
        5.0, "SLIC's weight of position against colour", within=(0.1, 1000)
    )
    slic_iterations: int = _setting(2, "SLIC's iterations", within=(1, 100))
    spatial_limit: float = _setting(
        0.3, "r: the longest edge, as a share of width + height", within=(0.01, 1)
    )
    neighbours: int = _setting(10, "K: the nearest neighbours that a node keeps", within=(1, 1000))
    scaling_rank: int = _setting(
        10, "the neighbour that sets a node's local scale", within=(1, 1000)
    )
    trees: int = _setting(24, "trees in each scale's isolation forest", within=(1, 10_000))
    subsample: int = _setting(128, "the most superpixels that a tree is grown on", within=(2, 4096))
    ght_tau: float = _setting(
        0.1, "GHT's tau, in units of score; 0 is Otsu's method", within=(0, 1)
    )
    component_sigma: float = _setting(
        0.15,
        "the width of the Gaussian that picks the component, as a share of the longer side",
        within=(0.01, 10),
    )

    lab_features: bool = _setting(True, "give the outlier detector CIELAB colours, not RGB")
    frames: bool = _setting(True, "leave out flat frames and bars, and centre on the rest")
    second_opinions: bool = _setting(
        True, "also seek what is unlike the rim, and outline by a vote, not by GHT"
    )
    discount_ink: bool = _setting(True, "for the vote, lower the scores of violet marker ink")
    refine_border: bool = _setting(True, "after the vote, redraw the border pixel by pixel")
    round_outline: bool = _setting(True, "after the vote, ease the outline toward its convex hull")
    # Where the model lies makes no difference to results; its digest does.
    model: str = _setting(
        "", "the network for --method onnx", compare=False, metavar="FILE.onnx", is_rare=False
    )
    model_digest: str = _setting("", "the model's SHA-256, if it is to be checked")
    model_mean: tuple[float, ...] = _setting(
        (0.485, 0.456, 0.406), "taken off R, G and B, which run from 0 to 1", within=(-1000, 1000)
    )
    model_std: tuple[float, ...] = _setting(
        (0.229, 0.224, 0.225), "what they are then divided by", within=(1e-6, 1000)
    )
    model_channels: str = _setting(
        "rgb", "the order in which the model takes the colours", among=("rgb", "bgr")
    )
    model_output: str = _setting("0", "the name or number of the output that is the mask")
    model_logits: bool = _setting(True, "that output holds logits, not probabilities")

    learned: str = _setting(
        "", "a model of sled learn, to join with SLED", compare=False, metavar="FILE", is_rare=False
    )
    learned_digest: str = _setting("", "that model's SHA-256, if it is to be checked")

    def __post_init__(self) -> None:
        for spec in fields(self):
            object.__setattr__(self, spec.name, _checked(spec, getattr(self, spec.name)))
        if self.method != "sled" and len(self.scales) > 1:
            # The baselines have no fusion. They keep a single scale, and replace a range.
            object.__setattr__(self, "scales", (BASELINE_SCALE,))
        if self.method == "onnx":
            from sled_dask.method.network import settings_of_model

            for name, value in settings_of_model(
                self.model, self.model_digest, self.width, self.height
            ).items():
                object.__setattr__(self, name, value)
        if self.learned:
            self._identify_learned()

    def _identify_learned(self) -> None:
        from sled_dask.method.network import digest_of

        if self.method != "sled":
            raise UsageError(f"a learned model is joined with SLED, not with method {self.method}")
        object.__setattr__(self, "learned", os.path.abspath(self.learned))  # noqa: PTH100
        object.__setattr__(
            self,
            "learned_digest",
            self.learned_digest or digest_of(self.learned, with_weights=False),
        )

    @property
    def stands_alone(self) -> bool:
        """Whether the method is a baseline with its own preprocessing and postprocessing."""
        return self.method in ("sp-merging", "saliency-cce", "onnx")

    @property
    def holds_vote(self) -> bool:
        """Whether a vote picks the outline. Otherwise the paper's threshold does."""
        return self.second_opinions and len(self.scales) > 1

    @classmethod
    def preset(cls, name: str = "default", /, **changes: Any) -> Self:
        """Return the preset `name`, with `changes` applied.

        Parameters
        ----------
        name : {"default", "paper"}
        **changes
            The settings that are to differ from the preset's.

        Returns
        -------
        Settings

        Examples
        --------
        >>> Settings.preset("paper", trees=50).width
        768
        """
        if name not in PRESETS:
            raise UsageError(f"unknown preset {name!r}; choose from {', '.join(PRESETS)}")
        for key in changes.keys() - set(SETTING_NAMES):
            raise UsageError(f"unknown setting {key!r}{suggestion(key, SETTING_NAMES)}")
        return cls(**PRESETS[name] | changes)

    def to_dict(self) -> dict[str, Any]:
        """Convert the settings to a dict for JSON. `Settings(**that)` restores them.

        Returns
        -------
        dict

        Examples
        --------
        >>> Settings(**Settings(seed=7).to_dict()).seed
        7
        """
        return {key: list(v) if isinstance(v, tuple) else v for key, v in asdict(self).items()}


SETTING_NAMES = tuple(spec.name for spec in fields(Settings))
BASELINE_SCALE = 400
#: The steps that the default preset adds to the paper's.
ADDED_STEPS = (
    "lab_features",
    "frames",
    "second_opinions",
    "discount_ink",
    "refine_border",
    "round_outline",
)
PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {
        "scales": "200:700:50",
        "reduced_decoding": False,
        "width": 768,
        "height": 560,
        "hair": "inpaint",
        "compactness": 10.0,
        "slic_iterations": 10,
        "neighbours": 30,
        "scaling_rank": 30,
        "trees": 100,
        "subsample": 256,
        **dict.fromkeys(ADDED_STEPS, False),
    },
}


@dataclass(frozen=True)
class PresetOption:
    preset: str | None = option(
        None, "the settings to start from: default, or paper, which a baseline takes", "NAME"
    )


def usual_preset(method: object) -> str:
    """Name the preset that a method takes unless another is named. A baseline is the paper's."""
    return "default" if str(method).strip().lower() in ("sled", "onnx") else "paper"


def chosen_settings(values: Mapping[str, Any]) -> dict[str, Any]:
    """Check and return the settings that parsed flags give, directly or by their preset."""
    changes = given(Settings, values)
    preset = built(PresetOption, values).preset or usual_preset(changes.get("method", "sled"))
    preset = str(preset).strip().lower()
    Settings.preset(preset, **changes)
    return PRESETS[preset] | changes


def check_model_is_used(variants: Sequence[Mapping[str, Any]]) -> None:
    """Refuse a `--model` that none of `variants`, the values of a job or a sweep's jobs, uses."""
    if any(str(values.get("method")).strip().lower() == "onnx" for values in variants):
        return
    if model := next(filter(None, (values.get("model") for values in variants)), None):
        raise UsageError(
            f"--model {model} would not be used. For an ONNX network, add --method onnx; a model "
            "of sled learn is given as --learned"
        )


def warn_of_unused_model(settings: Settings) -> None:
    """Log a warning if the model is unused. A program may pass one with every method."""
    if settings.model and settings.method != "onnx":
        warning = "the model %s is not used, since the method is %r and not 'onnx'"
        logging.getLogger("sled_dask").warning(warning, settings.model, settings.method)


def _checked(spec: Field[Any], value: Any) -> Any:
    name = spec.name
    among = spec.metadata["among"]
    within = spec.metadata["within"]
    if among:
        if not isinstance(value, str) or value.strip().lower() not in among:
            raise UsageError(f"{name} must be one of {', '.join(among)}, not {value!r}")
        return value.strip().lower()
    if spec.type is bool:
        if not isinstance(value, bool):
            raise UsageError(f"{name} must be true or false, not {value!r}")
        return value
    if name == "scales":
        return tuple(
            sorted({checked_number("each scale", v, int, *within) for v in _scales(value)})
        )
    if spec.type is str:
        if value is None and not spec.default:
            return ""
        if not isinstance(value, str | os.PathLike | int):
            raise UsageError(f"{name} must be text, not {value!r}")
        return str(value)
    if isinstance(spec.default, tuple):
        return tuple(checked_number(name, v, float, *within) for v in _by_channel(name, value))
    return checked_number(name, value, type(spec.default), *within)


def _by_channel(name: str, value: Any) -> list[Any]:
    with suppress(ValueError, TypeError):
        values = list(map(float, value.split(","))) if isinstance(value, str) else value
        values = [values] if isinstance(values, numbers.Real) else list(values)
        if len(values) in (1, 3):
            return values * (3 // len(values))
    raise UsageError(f"{name} must be one number or three, as in 0.5,0.4,0.4, not {value!r}")


def _scales(value: Any) -> list[Any]:
    scales: list[Any] = []
    if not isinstance(value, str):
        scales = list(value) if isinstance(value, Iterable) else [value]
    elif ":" in value:
        with suppress(ValueError):
            first, last, step = map(int, value.split(":"))
            scales = list(range(first, last + 1, step)[:3000])
    else:
        with suppress(ValueError):
            scales = [int(part) for part in value.split(",")]
    if not scales:
        raise UsageError(f"scales must look like 200:700:50, 200,400 or 400, not {value!r}")
    return scales
