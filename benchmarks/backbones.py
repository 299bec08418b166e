"""What fewer layers, fewer tokens and 8-bit weights save, and what they do to the learned masks."""

import functools
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from huggingface_hub import hf_hub_download
from safetensors.numpy import load_file

from benchmarks.common import parser
from benchmarks.learning import USUAL, example_of, first_stage, random_orders, set_up
from sled_dask._util.choosing import sample_evenly
from sled_dask.api.reviewing import BACKBONE
from sled_dask.dataset.discovery import discover
from sled_dask.learn.backbone import Dinov2Weights, as_onnx
from sled_dask.learn.fitting import averaged
from sled_dask.learn.model.join import joined
from sled_dask.learn.model.networks import Backbone
from sled_dask.learn.validation import logits_of
from sled_dask.method.prepare.pixels import resize
from sled_dask.scoring.tables import TextTable

ARCHIVE = "ham-train"
IMAGES = 600
HEADS = 6
PATCH = 14
ROUNDS = 30


class Variant(NamedTuple):
    layers: tuple[int, int] = (6, 9)
    grid: tuple[int, int] = (12, 16)
    in_8_bits: bool = True


VARIANTS = {
    "Ours: layers 6 and 9, 16x12 tokens, 8 bits": Variant(),
    "32-bit weights": Variant(in_8_bits=False),
    "Layers 3 and 6": Variant(layers=(3, 6)),
    "12x9 tokens": Variant(grid=(9, 12)),
}


class VariantBackbone(Backbone):
    def __init__(self, variant: Variant) -> None:
        weights = Dinov2Weights(load_file(hf_hub_download(BACKBONE, "model.safetensors")), HEADS)
        super().__init__(as_onnx(weights, variant.grid, variant.layers, variant.in_8_bits))
        self.rows, self.columns = variant.grid

    def tokens(self, picture: np.ndarray) -> np.ndarray:
        return super().tokens(resize(picture, PATCH * self.columns, PATCH * self.rows))


def study(data: Path, variant: Variant) -> tuple[float, list[np.ndarray]]:
    """The mean gain, and the learned outlines of all draws."""
    backbone = VariantBackbone(variant)
    cases = sample_evenly(discover([data / ARCHIVE]).cases, IMAGES)
    everything = [example_of(case, backbone) for case in cases]
    learner = first_stage(everything)
    gains = []
    regions = []
    for order in random_orders(len(cases)):
        head = averaged(learner.heads([everything[at] for at in order[:USUAL]]))
        for image in (everything[at] for at in order[USUAL:]):
            region = joined(logits_of(head, image), image.automatic, only_flagged=False).region
            before = jaccard(image.automatic.region, image.outline)
            gains.append(jaccard(region, image.outline) - before)
            regions.append(region)
    return float(np.mean(gains)), regions


def jaccard(one: np.ndarray, other: np.ndarray) -> float:
    return 100 * jaccard(one, other)


def relative_times() -> np.ndarray:
    """They take turns, so that the machine's pace is the same for all."""
    backbones = [VariantBackbone(variant) for variant in VARIANTS.values()]
    picture = np.random.default_rng(0).integers(256, size=(168, 224, 3), dtype=np.uint8)
    seconds = np.zeros((ROUNDS, len(backbones)))
    for turn, place in np.ndindex(seconds.shape):
        start = time.perf_counter()
        backbones[place].tokens(picture)
        seconds[turn, place] = time.perf_counter() - start
    return np.median(seconds / seconds[:, :1], axis=0)


def main() -> None:
    data = parser(__doc__).parse_args().data
    with ProcessPoolExecutor(2, initializer=set_up) as pool:
        studies = list(pool.map(functools.partial(study, data), VARIANTS.values()))
    _, ours = studies[0]
    rows = []
    for title, cost, (gain, regions) in zip(VARIANTS, relative_times(), studies, strict=True):
        agreement = np.mean(list(map(jaccard, regions, ours)))
        rows.append([title, f"{cost:.2f}", f"{gain:+.1f}", f"{agreement:.1f}"])
    print(TextTable(["Backbone", "Its time", "Gain", "Jaccard with our masks"], rows).markdown())


if __name__ == "__main__":
    main()
