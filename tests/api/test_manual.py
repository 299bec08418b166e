"""The examples of docs/python.md, run in order as a script."""

import re
import subprocess
import sys

import pytest

from tests.helpers import IDS, ROOT

pytestmark = pytest.mark.long


def test_the_examples_run(archive):
    pytest.importorskip("torch")
    rows = (f"{name},00{number // 2},{30 + 10 * number}" for number, name in enumerate(IDS))
    (archive / "patients.csv").write_text("\n".join(["image,patient,age", *rows]))
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    checks = """
spawned = torch.utils.data.DataLoader(run, None, num_workers=1, multiprocessing_context="spawn")
assert [int(mask.sum()) for _, mask in spawned] == [summary.run.truth(i).sum() for i in run.ids]
assert areas == list(table.lesion_area) and scores.metrics == summary.metrics
"""
    script = "\n".join([*examples, checks])
    said = subprocess.check_output([sys.executable, "-c", script], cwd=archive.parent, text=True)
    assert said.startswith("torch.Size([4, 3, 256, 256]) torch.Size([4, 1, 256, 256])")
    assert len(list(archive.parent.glob("ISIC_*.jpg"))) == 3
