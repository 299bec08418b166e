"""Make two reviewed runs in the working folder, with the sled_dask that is imported.

In `reviewed`, each photograph is named for what is done with it. `stacked` is of a container.
Decisions go through the real server.
"""

import functools
import json
import re
import signal
import subprocess
import sys
import urllib.request
import zipfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image

SLED = [sys.executable, "-c", "from sled_dask.cli.main import program; program()"]
BOX = {"type": "box", "corners": [[400, 300], [1400, 1200]]}
CLICK = {"type": "click", "place": [1700, 750]}
PEN = {"type": "pen", "points": [[200, 150], [1200, 150], [1200, 600], [200, 600]]}
#: The state that each image ends in.
STATES = {
    "accepted": "accepted",
    "boxed": "corrected",
    "broken": "unusable",
    "changed": "stale",
    "clicked": "corrected",
    "drawn": "corrected",
    "edited": "corrected",
    "no_lesion": "no lesion",
    "taken_back": "corrected",
    "turned": "corrected",
    "undecided": "undecided",
    "undone": "undecided",
    "unusable": "unusable",
    "zipped": "corrected",
    # These are there from 0.3.0 on.
    "imported": "corrected",
    "imported_box": "corrected",
    "drafted": "undecided",
}
#: What each format is written to, under `exported/`.
EXPORTS = [
    ("masks", "masks"),
    ("masks", "masks.zip"),
    ("crops", "crops"),
    ("coco", "coco.json"),
    ("measurements", "measurements.csv"),
    ("measurements", "measurements.parquet"),
    # These are there from 0.3.0 on.
    ("crops", "crops.zip"),
    ("coco-polygons", "polygons.json"),
    ("yolo", "yolo"),
    ("decisions", "decisions.csv"),
    ("decisions", "decisions.parquet"),
]
SAMPLE = 4
#: The state that each picture of the container ends in.
STACKED = {
    "stack_000000": "accepted",
    "stack_000001": "corrected",
    "stack_000002": "corrected",
    "stack_000003": "proposed",
    "stack_000004": "undecided",
    "stack_000005": "undecided",
}
STACKED_RUN = ("stack.npz", "--metadata", "patients.csv", "--out", "stacked")


def photograph(seed):
    """A brown ellipse on skin, with few enough values to stay small in the repository."""
    rng = np.random.default_rng(seed)
    y, x = np.ogrid[:72, :96]
    inside = np.hypot((y - 36) / rng.uniform(14, 22), (x - 48) / rng.uniform(16, 28)) < 1
    colours = np.where(inside[..., None], (120, 70, 45), (220, 175, 155))
    return Image.fromarray((colours + rng.integers(-3, 4, (72, 96, 1))).astype(np.uint8))


def write_photographs(folder):
    folder.mkdir()
    for seed, name in enumerate(STATES):
        photograph(seed).save(folder / f"{name}.png")
    (folder / "broken.png").write_text("no picture")
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.open(folder / "turned.png").save(folder / "turned.png", exif=exif)
    with zipfile.ZipFile(folder / "more.zip", "w") as archive:
        archive.write(folder / "zipped.png", "zipped.png")
    (folder / "zipped.png").unlink()
    Path("sites.csv").write_text("image,site\naccepted,arm\nboxed,back\n")


def run():
    done = subprocess.run([*SLED, "run", "photos", "--metadata", "sites.csv", "--out", "reviewed"])
    assert done.returncode == 1  # for the broken file


@contextmanager
def server(out, *flags):
    """Yield a function that asks the server as its page does."""
    with subprocess.Popen([*SLED, "review", out, *flags], stdout=subprocess.PIPE) as process:
        lines = (re.search(r"http\S+", line.decode()) for line in process.stdout)
        address = next(filter(None, lines))[0]  # A first start says that it compiles.

        def ask(action, **content):
            with urllib.request.urlopen(address + action, json.dumps(content).encode()) as reply:
                return json.load(reply)

        try:
            yield ask
        finally:
            process.send_signal(signal.SIGINT)


def shown(ask, name):
    return ask("go", chosen={}, start=name, step=0)["image"]


def keep(ask, name, draft):
    step = {"seen": {name: shown(ask, name)["version"]}, "drafts": {name: draft}}
    ask("take", step=step, chosen={})


def decision(ask, name, verdict, tool=None):
    """Return the step that undoes it."""
    if tool:
        edited = ask("edit", image_id=name, rings=shown(ask, name)["rings"], tool=tool)
        keep(ask, name, edited | {"tools": [tool["type"]]})
    return ask("decide", image_id=name, verdict=verdict, seen=shown(ask, name)["version"])["undo"]


def make_decisions(ask):
    decide = functools.partial(decision, ask)
    decide("accepted", "accepted")
    decide("boxed", "accepted", BOX)
    decide("broken", "unusable")
    decide("changed", "accepted", BOX)
    decide("clicked", "accepted", CLICK)
    decide("no_lesion", "no lesion")
    decide("unusable", "unusable")
    for name in ("drawn", "taken_back", "turned", "zipped"):
        decide(name, "accepted", PEN)
    ask("take", step=decide("taken_back", "no lesion"), chosen={})
    ask("take", step=decide("undone", "accepted"), chosen={})
    keep(ask, "drafted", pen_draft(ask, "drafted"))


def pen_draft(ask, name):
    return ask("edit", image_id=name, rings=[], tool=PEN) | {"tools": ["pen"]}


def import_labels(mask):
    Path("labels").mkdir()
    Image.fromarray(mask).save("labels/imported.png")
    Path("labels/imported_box.txt").write_text("0 0.5 0.5 0.7 0.7\n")
    for label in Path("labels").iterdir():
        subprocess.run([*SLED, "import", "reviewed", label, "--reviewer", "a script"], check=True)


def review_a_container(mask):
    """Its truth has class numbers, and a column of its table has the name of one of ours."""
    images = np.stack([photograph(50 + number) for number in range(len(STACKED))])
    classes = np.where(images[..., 0] < 170, 2, 1).astype(np.uint8)
    np.savez("stack.npz", images=images, masks=classes, labels=np.arange(len(images)) % 2)
    rows = (f"{name},p{number // 2},ward {number}\n" for number, name in enumerate(STACKED))
    Path("patients.csv").write_text("image,patient,source_folder\n" + "".join(rows))
    subprocess.run([*SLED, "run", *STACKED_RUN], check=True)
    accepted, drawn, imported, proposed, drafted, _ = STACKED
    with server("stacked", "--sample", "3") as ask:
        decision(ask, accepted, "accepted")
        decision(ask, drawn, "accepted", PEN)
        keep(ask, drafted, pen_draft(ask, drafted))
    for name, kind in ((imported, "corrections"), (proposed, "proposals")):
        Path(kind).mkdir()
        Image.fromarray(mask).save(f"{kind}/{name}.png")
        subprocess.run(
            [*SLED, "import", "stacked", Path(kind).absolute(), "--as", kind], check=True
        )


def main():
    write_photographs(Path("photos"))
    run()
    with server("reviewed", "--sample", str(SAMPLE)) as ask:
        make_decisions(ask)
    edit = np.pad(np.full((32, 32), 255, np.uint8), ((20, 20), (32, 32)))
    Image.fromarray(edit).save("reviewed/masks/edited_segmentation.png")
    import_labels(edit)
    photograph(99).save("photos/changed.png")
    run()
    for kind, name in EXPORTS:
        flags = ["--format", kind, "--to", f"exported/{name}"]
        subprocess.run([*SLED, "export", "reviewed", *flags], check=True)
    review_a_container(edit)


if __name__ == "__main__":
    main()
