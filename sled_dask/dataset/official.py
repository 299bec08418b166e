"""The official ISIC data sets and their files."""

from typing import NamedTuple

#: The newer address, and the older.
BASE_URLS = (
    "https://isic-archive.s3.amazonaws.com/challenges",
    "https://isic-challenge-data.s3.amazonaws.com",
)


class Archive(NamedTuple):
    name: str  #: without ".zip"
    sha256: str = ""


class Dataset(NamedTuple):
    year: int
    pairs: int
    images: Archive
    masks: Archive


def _isic2016(part: str, count: int) -> Dataset:
    stem = f"ISBI2016_ISIC_Part1_{part}"
    return Dataset(2016, count, Archive(f"{stem}_Data"), Archive(f"{stem}_GroundTruth"))


def _isic2017(part: str, count: int) -> Dataset:
    stem = f"ISIC-2017_{part}"
    return Dataset(2017, count, Archive(f"{stem}_Data"), Archive(f"{stem}_Part1_GroundTruth"))


def _isic2018(part: str, count: int, images_sha256: str, masks_sha256: str) -> Dataset:
    images = Archive(f"ISIC2018_Task1-2_{part}_Input", images_sha256)
    return Dataset(2018, count, images, Archive(f"ISIC2018_Task1_{part}_GroundTruth", masks_sha256))


#: The checksums are those that the torch-em project records.
DATASETS = {
    "isic2016-train": _isic2016("Training", 900),
    "isic2016-test": _isic2016("Test", 379),
    "isic2017-train": _isic2017("Training", 2000),
    "isic2017-val": _isic2017("Validation", 150),
    "isic2017-test": _isic2017("Test_v2", 600),
    "isic2018-train": _isic2018(
        "Training",
        2594,
        "80f98572347a2d7a376227fa9eb2e4f7459d317cb619865b8b9910c81446675f",
        "99f8b2bb3c4d6af483362010715f7e7d5d122d9f6c02cac0e0d15bef77c7604c",
    ),
    "isic2018-val": _isic2018(
        "Validation",
        100,
        "0ea920fcfe512d12a6e620b50b50233c059f67b10146e1479c82be58ff15a797",
        "f6911e9c0a64e6d687dd3ca466ca927dd5e82145cb2163b7a1e5b37d7a716285",
    ),
    "isic2018-test": _isic2018(
        "Test",
        1000,
        "e59ae1f69f4ed16f09db2cb1d76c2a828487b63d28f6ab85997f5616869b127d",
        "2e8f6edce454a5bdee52485e39f92bd6eddf357e81f39018d05512175238ef82",
    ),
}
