"""What a quick start leaves out stays out, and works when it is wanted later."""

import subprocess
import sys

import pytest

SCRIPT = """
import gc, sys
import numba, numpy as np
from sled_dask._util import startup

with startup.gc_paused():
    startup.load_numba()
    startup.load_pyarrow()
assert gc.isenabled()
assert numba.njit(lambda values: np.sort(values).sum())(np.arange(4)) == 6
import pyarrow
assert pyarrow.array([1, 2]).to_pylist() == [1, 2]
print([name in sys.modules for name in ("scipy.linalg", "cffi", "pandas")])

import pandas, scipy.linalg
print(scipy.linalg.det(np.eye(2)), pyarrow.table({"a": [1]}).to_pandas().a.tolist())
"""


@pytest.mark.long
def test_hidden_libraries_are_not_loaded_until_they_are_wanted():
    said = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    assert said.splitlines() == ["[False, False, False]", "1.0 [1]"]
