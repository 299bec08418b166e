"""Real processes that write, read and are killed at once."""

import random
import subprocess
import sys
import time

import pytest

from tests.helpers import pixels, wait_for
from tests.internals import DecisionLog

#: Each name is printed once it is on the disk.
WRITER = """
import itertools, pathlib, sys, numpy
from sled_dask.review.log import Decision, DecisionLog
log = DecisionLog(pathlib.Path(sys.argv[1]))
for number in itertools.count():
    mask = numpy.random.default_rng(number).random((20, 20)) > 0.5
    decision = Decision(f"image{number % 7}", "corrected", how=str(number))
    print(log.record(decision, mask).name, flush=True)
"""
#: It stops with an error if it ever misses a decision that it has seen.
READER = """
import pathlib, sys
from sled_dask.review.log import DecisionLog
seen = set()
while True:
    log = DecisionLog(pathlib.Path(sys.argv[1]))
    assert not log.unreadable and seen <= log.by_name.keys()
    seen = set(log.by_name)
    print(len(seen), flush=True)
"""


@pytest.mark.long
def test_no_saved_decision_is_ever_missed(tmp_path):
    logs, processes = [], []

    def start(program):
        logs.append(tmp_path / f"{len(logs)}.log")
        with logs[-1].open("w") as file:
            processes.append(
                subprocess.Popen([sys.executable, "-c", program, tmp_path], stdout=file)
            )
        return processes[-1], logs[-1]

    def confirmed():
        return {name for log in logs[1:] for name in log.read_text().split("\n")[:-1]}

    rng = random.Random(0)
    try:
        reader, counts = start(READER)
        writers = [start(WRITER), start(WRITER)]
        for _ in range(6):
            writer, printed = writers.pop(0)
            wait_for(printed.read_text)
            writers.append(start(WRITER))
            time.sleep(rng.uniform(0, 0.05))
            writer.kill()
            saved = confirmed()
            log = DecisionLog(tmp_path)
            assert not log.unreadable and saved <= log.by_name.keys()
        assert reader.poll() is None
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert len(set(counts.read_text().split())) > 5  # It did read while they wrote.
    masks = {log.masks.path(decision) for decision in log.by_name.values()}
    assert all(pixels(mask).shape == (20, 20) for mask in masks)
