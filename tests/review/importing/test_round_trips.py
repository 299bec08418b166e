"""Round trips through the real converters of label-studio-sdk and Datumaro."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from sled_dask import Settings, open_run, run_job
from tests.helpers import encoded, jaccard, write
from tests.internals import synthetic_lesion

PYTHON = os.environ.get("SLED_CONVERTERS_PYTHON")
pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not PYTHON, reason="$SLED_CONVERTERS_PYTHON is not set"),
]


@pytest.mark.parametrize("exif", ["stored", "apply"])
@pytest.mark.parametrize(
    ("kind", "route"),
    [
        ("coco-polygons", "COCO"),
        ("coco-polygons", "YOLO"),
        ("coco-polygons", "coco_instances"),
        ("coco-polygons", "coco_instances as mask"),
        ("coco-polygons", "voc_segmentation"),
        ("coco", "coco_instances"),
        ("coco", "coco_instances as polygons"),
        ("coco", "voc_segmentation"),
    ],
)
def test_only_the_changed_outline_of_twenty_is_a_correction(tmp_path, client, kind, route, exif):
    for number in range(20):
        tags = Image.Exif()
        tags[274] = number % 8 + 1
        rgb, _ = synthetic_lesion(number, 320, 240)
        write(tmp_path / f"images/photo{number}.jpg", encoded(rgb, "JPEG", exif=tags))
    run = run_job(
        tmp_path / "images", tmp_path / "out", settings=Settings(exif=exif), client=client
    ).run
    run.export(kind, tmp_path / "export.json", client=client)
    (tmp_path / "work").mkdir()
    paths = [tmp_path / name for name in ("export.json", "images", "work")]
    script = Path(__file__).with_name("converters.py")
    subprocess.run([PYTHON, script, route, *paths, "photo5"], check=True)
    before = run.mask("photo5")
    assert run.import_labels(tmp_path / "work/back", as_="corrections", client=client) == {
        "corrected": 1,
        "unchanged": 19,
    }
    after = run.mask("photo5")
    assert 0.35 < jaccard(after, before) < 0.65
    assert np.count_nonzero(after & ~before) < 0.03 * np.count_nonzero(after)


def test_datumaro_opens_a_coco_folder_as_it_is(rerun, out, tmp_path, client):
    open_run(out).export("coco", tmp_path / "set", split="60/20/20", client=client)
    script = (
        "import sys, datumaro\n"
        "for item in datumaro.Dataset.import_from(sys.argv[1], 'coco_instances'):\n"
        "    print(item.subset, item.media.data.shape, len(item.annotations) > 0)"
    )
    said = subprocess.check_output([PYTHON, "-c", script, tmp_path / "set"], text=True)
    parts = ["test", "train", "train", "train", "val"]
    assert sorted(said.splitlines()) == [f"{part} (120, 160, 3) True" for part in parts]
