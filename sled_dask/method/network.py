"""Loading of an exported ONNX network. This imports nothing else of the method."""

import functools
import hashlib
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from sled_dask._util.errors import UsageError

#: The working size must lie between these. A network's own may not, and gets a resized picture.
SMALLEST, LARGEST = 64, 2048
#: A size that a network leaves open is rounded up to a multiple of this: most halve it often.
STRIDE = 32
#: In a model's file, at any depth of the graph: the key "location", and its value's length.
_LOCATION = re.compile(rb"\n\x08location\x12([\x80-\xff]?[\x00-\x7f])")


class Network(NamedTuple):
    session: Any
    channels: int
    channels_first: bool
    height: int | None  #: None if any will do
    width: int | None

    @property
    def input_type(self) -> str:
        return str(self.session.get_inputs()[0].type)

    @property
    def takes_bytes(self) -> bool:
        return self.input_type == "tensor(uint8)"

    @property
    def about(self) -> dict[str, str]:
        """What the exporting program has noted in the file."""
        return dict(self.session.get_modelmeta().custom_metadata_map)

    @property
    def outputs(self) -> list[str]:
        return [output.name for output in self.session.get_outputs()]


def settings_of_model(model: str, digest: str, width: int, height: int) -> dict[str, Any]:
    """Work out a network's path, digest and working size. Given a digest, no file is needed."""
    if not model:
        raise UsageError("method onnx needs a model; give --model FILE.onnx")
    path = str(Path(model).absolute())
    if digest:
        return {"model": path}
    network = loaded(path, digest := digest_of(path))
    sides = {
        "width": network.width or width + -width % STRIDE,
        "height": network.height or height + -height % STRIDE,
    }
    sizes = {name: min(max(side, SMALLEST), LARGEST) for name, side in sides.items()}
    return {"model": path, "model_digest": digest} | sizes


@functools.lru_cache(maxsize=2)
def loaded(path: str, digest: str) -> Network:
    """Load an ONNX network to run on one thread. It is cached for the process."""
    import onnxruntime

    if digest_of(path) != digest:
        raise UsageError(f"{path}: is not the model that the settings' digest is of")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4  # Its errors are raised too, and its warnings are not for users.
    try:
        session = onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # Its errors share no base class.
        raise UsageError(f"{path}: cannot be loaded as an ONNX model: {error}") from error
    shapes = [tensor.shape for tensor in session.get_inputs()]
    sides = [side if isinstance(side, int) and side > 0 else None for side in (shapes or [[]])[0]]
    # Ultralytics notes the size that a network learnt at, even if its input is left open.
    trained = re.findall(r"\d+", session.get_modelmeta().custom_metadata_map.get("imgsz", ""))
    if len(trained) == 2 and sides[2:] == [None, None]:
        sides[2:] = map(int, trained)
    if len(shapes) == 1 and len(sides) == 4 and sides[0] in (1, None):
        if sides[3] in (1, 3) and sides[1] not in (1, 3):
            return Network(session, sides[3], False, sides[1], sides[2])
        if sides[1] in (1, 3, None):
            return Network(session, sides[1] or 3, True, sides[2], sides[3])
    raise UsageError(f"{path}: must take one picture, such as (1, 3, height, width), not {shapes}")


def digest_of(path: str, with_weights: bool = True) -> str:
    digest = hashlib.sha256()
    try:
        for part in (Path(path), *(_weight_files(Path(path)) if with_weights else ())):
            with part.open("rb") as file:
                hashlib.file_digest(file, lambda: digest)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read: {error.strerror}") from error
    return digest.hexdigest()


def _weight_files(model: Path) -> list[Path]:
    """List a model's external weight files, which its tensors name."""
    content = model.read_bytes()
    names = set()
    for key in _LOCATION.finditer(content):
        length = sum((byte & 127) << 7 * place for place, byte in enumerate(key[1]))
        names.add(os.fsdecode(content[key.end() : key.end() + length]))
    files = (model.parent / name for name in sorted(names))
    return [file for file in files if os.path.isfile(file)]  # noqa: PTH113 (it never raises)
