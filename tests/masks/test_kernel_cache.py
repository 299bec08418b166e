import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT

PROGRAM = """
import hashlib, pathlib, re, sled_dask
from sled_dask.dataset import synthetic
from sled_dask.method import segment
from sled_dask.method.scale import slic
from sled_dask.masks import kernels
fill = segment.analyse
segment.analyse = lambda *arguments: print("compiled") or fill(*arguments)
segment.compile_kernels(announce=lambda: None)
cached = {path.name.partition("-")[0] for path in kernels.cache_folder().rglob("*.nbi")}
for path in pathlib.Path("sled_dask").rglob("*.py"):
    for name in re.findall(r"(?m)^@kernel\\ndef (\\w+)", path.read_text()):
        if f"{path.stem}.{name}" not in cached:
            print("the warm-up missed", name)
settings = sled_dask.Settings()
mask = segment.combine(fill(synthetic.synthetic_lesion(1)[0], settings)).mask
misses = len(slic._assign.stats.cache_misses)
print(hashlib.sha256(mask).hexdigest(), kernels.cache_folder(), misses)
"""


@pytest.mark.long
def test_many_processes_compile_once_without_a_writable_install_or_home(tmp_path):
    install, scratch = tmp_path / "install", tmp_path / "scratch"
    shutil.copytree(
        ROOT / "sled_dask", install / "sled_dask", ignore=shutil.ignore_patterns("__pycache__")
    )
    scratch.mkdir()
    # Files where the folders should be stop even root from writing.
    for blocked in (tmp_path / "home", install / "sled_dask/method/scale/__pycache__"):
        blocked.touch()
    env = {"PATH": os.environ["PATH"], "HOME": str(tmp_path / "home"), "TMPDIR": str(scratch)}
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", PROGRAM], cwd=install, env=env, stdout=subprocess.PIPE, text=True
        )
        for _ in range(4)
    ]
    outputs = [process.communicate()[0] for process in processes]
    assert [process.returncode for process in processes] == [0] * 4
    assert sum("compiled" in output for output in outputs) == 1
    digests, folders, misses = zip(*(output.split()[-3:] for output in outputs), strict=True)
    assert len(set(digests)) == 1
    assert folders[0].startswith(str(scratch))
    assert sorted(misses) == ["0", "0", "0", "1"]
    assert {line for output in outputs for line in output.splitlines() if "missed" in line} == set()
