"""Finding and pairing 100,000 images, beside 10,000: a dry run's time and memory."""

import argparse
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path

import imagecodecs
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from benchmarks.common import measure
from sled_dask.dataset.synthetic import synthetic_lesion
from sled_dask.io.decoding import encode_jpeg

COUNTS = (10_000, 100_000)
TABLE_ROWS = 500_000
Naming = Callable[[int], tuple[str, str]]


def _uuid(number: int) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_OID, str(number)))


LAYOUTS: dict[str, Naming] = {
    "ISIC's names": lambda n: (f"ISIC_{n:07}", f"ISIC_{n:07}_segmentation"),
    "Random names": lambda n: (_uuid(n), _uuid(n)),
    "Further words in the names": lambda n: (f"c{n}_orig", f"c{n}_expert"),
    "A folder a patient, all of one name": lambda n: (f"patient{n}/photo", f"{n}/photo"),
}


def write_set(folder: Path, naming: Naming, count: int) -> None:
    """A tail makes each photograph another file, of one of many sizes."""
    rgb, truth = synthetic_lesion(0, 64, 48)
    jpeg = encode_jpeg(rgb, quality=90)
    png = bytes(imagecodecs.png_encode(truth.astype("uint8")))
    for number in range(count):
        photo, mask = naming(number)
        tail = number.to_bytes(4 + number % 2000)
        _write(folder / "images" / f"{photo}.jpg", jpeg + tail)
        _write(folder / "masks" / f"{mask}.png", png)


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def time_layouts() -> None:
    for title, naming in LAYOUTS.items():
        for count in COUNTS:
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                write_set(folder, naming, count)
                run = measure(folder / "images", "--truth", folder / "masks", "--dry-run")
            print(f"{title}, {count:,}: {run.seconds:.1f} s, {run.main.peak_mb:.0f} MB", flush=True)


def weigh_tables() -> None:
    columns = {"isic_id": [f"ISIC_{number:07}" for number in range(TABLE_ROWS)]}
    columns |= {f"c{at}": [f"value {n % 97}" for n in range(TABLE_ROWS)] for at in range(8)}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_set(folder / "set", LAYOUTS["ISIC's names"], 100)
        for table, write in (("t.csv", pyarrow.csv.write_csv), ("t.parquet", pq.write_table)):
            write(pa.table(columns), folder / table)
            run = measure(folder / "set", "--metadata", folder / table, "--dry-run")
            print(f"{TABLE_ROWS:,} rows in {table}: {run.seconds:.1f} s, {run.main.peak_mb:.0f} MB")


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    time_layouts()
    weigh_tables()
