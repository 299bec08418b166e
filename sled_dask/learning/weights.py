"""Getting the backbone's weights: from Hugging Face by name, or from a folder."""

import json
import re
from importlib import resources
from pathlib import Path

import numpy as np
from huggingface_hub import hf_hub_download
from safetensors import SafetensorError
from safetensors.numpy import load_file

from sled_dask._util.errors import UsageError
from sled_dask.learning.dinov2 import Weights, as_onnx
from sled_dask.method.prepare import BACKBONE_SIZE

FILES = ("config.json", "model.safetensors")
#: The default backbone is pinned, so that the same examples always give the same model.
REVISIONS = {"facebook/dinov2-small": "ed25f3a31f01632728cabb09d1542f84ab7b0056"}
#: The tokens are taken at these shares of the depth: after layers 6 and 9 of 12.
DEPTHS = (0.5, 0.75)
_NOTICE = """\
backbone.onnx is made from the weights of {name}. They were cut to the first layers, fitted to one
size of picture and rounded to 8 bits. DINOv2 is copyright Meta Platforms, Inc. and affiliates, and
is licensed under the Apache License, Version 2.0, which follows.

"""


def backbone_graph(source: str) -> bytes:
    config_path, weights_path = (_file(source, name) for name in FILES)
    try:
        config = json.loads(config_path.read_bytes())
        weights = Weights(_tensors(weights_path), config["num_attention_heads"])
        layers = [max(1, round(depth * config["num_hidden_layers"])) for depth in DEPTHS]
        width, height = BACKBONE_SIZE
        grid = height // config["patch_size"], width // config["patch_size"]
        if config["model_type"] != "dinov2" or width % config["patch_size"]:
            raise ValueError(
                f"it is {config['model_type']}, with patches of {config['patch_size']}"
            )
        return as_onnx(weights, grid, layers)
    except (KeyError, TypeError, ValueError, SafetensorError) as error:
        raise UsageError(f"{source}: is damaged, or is no DINOv2 ({error})") from error


def _tensors(path: Path) -> dict[str, np.ndarray]:
    """In 32 bits. A checkpoint with a head of its own has the backbone under a prefix."""
    return {
        name.removeprefix("dinov2."): values.astype(np.float32)
        for name, values in load_file(path).items()
    }


def public_name(source: str) -> str:
    """A model is passed on, and a path of this machine is nobody's business."""
    return Path(source).resolve().name if Path(source).is_dir() else source


def notice(source: str) -> str:
    licence = resources.files(__package__).joinpath("Apache-2.0.txt").read_text()
    return _NOTICE.format(name=public_name(source)) + licence


def _file(source: str, name: str) -> Path:
    if Path(source).is_dir():
        if not Path(source, name).is_file():
            raise UsageError(f"{source}: holds no {name}")
        return Path(source, name)
    if not re.fullmatch(r"\w[\w.-]*/[\w.-]+", source):
        raise UsageError(f"{source}: there is no such folder")
    try:
        return Path(hf_hub_download(source, name, revision=REVISIONS.get(source)))
    except Exception as error:  # It passes on those of its HTTP library.
        raise UsageError(
            f"{source} is no folder, and could not be downloaded from Hugging Face "
            f"({str(error).partition(chr(10))[0]}). Put its {' and '.join(FILES)} into a folder, "
            "and give that as --backbone"
        ) from error
