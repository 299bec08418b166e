import re

import pytest

from tests.helpers import ROOT

LAYERS = [
    {"method"},
    {"inputs", "outputs"},
    {"evaluation"},
    {"review"},
    {"report", "exports"},
    {"pipeline", "cluster"},
    {"cli"},
]


@pytest.mark.parametrize("level", range(len(LAYERS) - 1))
def test_imports_point_one_way(level):
    above = set().union(*LAYERS[level + 1 :])
    for package in LAYERS[level]:
        for path in (ROOT / "sled_dask" / package).rglob("*.py"):
            assert not above & set(
                re.findall(r"(?:from|import) sled_dask\.(\w+)", path.read_text())
            ), path
