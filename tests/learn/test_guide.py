"""The guide's commands, on the synthetic sample, print the lines that it shows."""

import re
import shlex
import shutil
import signal
import subprocess

import numpy as np
import pytest

from sled_dask.store.run import StoredRun
from tests.helpers import ROOT, SLED, encoded, make_archive
from tests.internals import Review
from tests.person import Person


def steps():
    for block in re.findall(r"(?s)```console\n\$ (.*?)```", (ROOT / "docs/guide.md").read_text()):
        command, *lines = block.splitlines()
        yield shlex.split(command)[1:], lines


def pattern_of(line):
    """Numbers differ, and so does what follows a count of failures or three dots."""
    shown = re.split(r"\.\.\.|(?<=failed)", line)[0]
    return r"[-+\d.,]+".join(map(re.escape, re.split(r"[-+]?\d[\d,]*(?:\.\d+)?", shown)))


def reviewed(words, out):
    with subprocess.Popen([*SLED, *words], stdout=subprocess.PIPE, text=True) as server:
        said = next(line for line in server.stdout if "http" in line)
        person = Person(out)
        for name in Review(StoredRun(out)).sample:
            person.decide(name, "accepted")
        server.send_signal(signal.SIGINT)
        return said + server.stdout.read()


@pytest.mark.long
def test_the_guide_leads_to_a_finished_set(tmp_path, monkeypatch, backbone, client, sled):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sled_dask.learn.fitting.EXAMPLE_STEPS", 0)
    make_archive(tmp_path / "sample", 11)
    bare_skin = np.random.default_rng(0).normal((210, 170, 150), 5, (120, 160, 3))
    (tmp_path / "sample/images/doubtful.png").write_bytes(encoded(bare_skin.astype(np.uint8)))
    shutil.make_archive("images", "zip", "sample/images")
    for words, lines in steps():
        if words[0] == "review":
            said = reviewed(words, tmp_path / "results")
        else:
            tiny = ("--backbone", backbone) if words[0] == "learn" else ()
            said = sled(*words, *tiny, "--cluster", client.scheduler.address)
        for line in lines:
            assert re.search(pattern_of(line), said), (line, said)
    assert "12 accepted" in said
