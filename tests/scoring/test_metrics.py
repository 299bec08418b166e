import json
import os
import subprocess

import numpy as np
import pytest
from PIL import Image

from sled_dask import run_job
from sled_dask.masks.spans import Spans
from sled_dask.scoring.metrics import metrics_of, pixel_counts

OFFICIAL = """
import json, pathlib, sys
from isic_challenge_scoring import SegmentationScore
score = SegmentationScore.from_dir(*map(pathlib.Path, sys.argv[1:]))
print(json.dumps(score.macro_average.to_dict()))
"""


def scores_against(mask, truth):
    mask, truth = (Spans.of(one[None]) for one in (mask, truth))
    return metrics_of(*pixel_counts(mask, truth), mask.size)


def test_a_known_answer():
    truth, mask = np.arange(10) < 4, np.isin(np.arange(10), (1, 2, 3, 4, 5))
    assert list(scores_against(mask, truth).values()) == pytest.approx(
        [0.7, 0.75, 4 / 6, 6 / 9, 0.5, 0]
    )


def test_the_threshold_is_inclusive_and_zero_denominators_give_one():
    assert scores_against(np.arange(20) < 13, np.ones(20, bool))["thresholded_jaccard"] == 0.65
    for same in (np.zeros(4, bool), np.ones(4, bool)):
        assert set(scores_against(same, same).values()) == {1.0}


@pytest.mark.skipif(
    not os.environ.get("SLED_SCORER_PYTHON"), reason="SLED_SCORER_PYTHON is not set"
)
def test_the_official_scorer_accepts_the_masks_and_agrees(archive, out, client):
    ramp = np.broadcast_to(np.arange(60, 220, dtype=np.uint8), (120, 160))
    for number, truth in enumerate((ramp, ramp * 0, ramp * 0 + 255)):
        Image.fromarray(truth).save(archive / f"masks/ISIC_000000{number}_segmentation.png")
    Image.new("RGB", (160, 120)).save(archive / "images/ISIC_0000001.png")
    ours = run_job(archive, out, client=client).metrics
    theirs = json.loads(
        subprocess.check_output(
            [os.environ["SLED_SCORER_PYTHON"], "-c", OFFICIAL, archive / "masks", out / "masks"]
        )
    )
    theirs["thresholded_jaccard"] = theirs.pop("threshold_jaccard")
    assert ours == pytest.approx(theirs, abs=1e-12)
