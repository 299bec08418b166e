"""Importing and evaluating 20,000 labels, beside 2,000: time and memory."""

import argparse
import json
import tempfile
import uuid
from pathlib import Path

import numpy as np

from benchmarks.archive import TINY
from benchmarks.common import measure
from benchmarks.listing import LAYOUTS, write_set

COUNTS = (2_000, 20_000)
ANGLES = np.linspace(0, 2 * np.pi, 100, endpoint=False)
SHARES = 0.5 + 0.2 * np.c_[np.cos(ANGLES), np.sin(ANGLES)]


def write_labels(folder: Path, names: list[str]) -> None:
    """As Label Studio names them, in COCO and in YOLO."""
    uploads = [f"{uuid.uuid5(uuid.NAMESPACE_OID, name).hex[:8]}-{name}" for name in names]
    size = {"width": 64, "height": 48}
    polygon = (SHARES * list(size.values())).ravel().tolist()
    content = {
        "images": [{"id": n, "file_name": f"{name}.jpg"} | size for n, name in enumerate(uploads)],
        "annotations": [{"image_id": n, "segmentation": [polygon]} for n in range(len(names))],
    }
    (folder / "coco.json").write_text(json.dumps(content))
    (folder / "yolo").mkdir()
    for name in uploads:
        (folder / f"yolo/{name}.txt").write_text(f"0 {' '.join(map(str, SHARES.ravel()))}")


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    for count in COUNTS:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_set(folder, LAYOUTS["ISIC's names"], count)
            write_labels(folder, [path.stem for path in folder.glob("images/*")])
            out = folder / "out"
            measure(folder / "images", "--out", out, *TINY)
            truth = ("--truth", folder / "masks", "--out", folder / "scores")
            for verb, *words in (
                ("import", out, folder / "coco.json", "--dry-run", "--as", "corrections"),
                ("import", out, folder / "yolo", "--as", "corrections"),
                ("evaluate", folder / "coco.json", *truth),
            ):
                seconds, main, _ = measure(*words, verb=str(verb))
                labels = next(word for word in words if word != out)
                what = f"{count:,} labels, {verb} {Path(str(labels)).name}"
                print(f"{what}: {seconds:.1f} s, {main.peak_mb:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
