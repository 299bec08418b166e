"""The package as a script or a reader of `--help` meets it."""

import doctest
import inspect
import os
import re
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest

import sled_dask
from sled_dask._util.options import options_of
from sled_dask.cli.arguments import COMMANDS, parse
from sled_dask.cluster.choice import ClusterChoice
from sled_dask.cluster.workers import borrow
from tests.helpers import ROOT, SLED
from tests.internals import main

UNGUARDED = """
import os, numba, sled_dask
total = numba.njit(parallel=True)(lambda values: values.sum())
import numpy
total(numpy.ones(9))
print("ok", sled_dask.run_job("archive", "results", limit=2).ok)
assert not [name for name in os.environ if "NUM_THREADS" in name or "MALLOC" in name]
total(numpy.ones(9, int))
"""


@pytest.mark.parametrize("name", ["segment", "run_job", "evaluate", "open_run", "Settings"])
def test_the_examples_in_docstrings_hold(name, rerun, archive, client, monkeypatch):
    monkeypatch.chdir(archive.parent)
    # The shared cluster has started already.
    monkeypatch.setattr(ClusterChoice, "start", lambda *_: nullcontext(borrow(client)))
    thing = getattr(sled_dask, name)
    tests = doctest.DocTestFinder().find(thing, globs=vars(inspect.getmodule(thing)))
    results = [doctest.DocTestRunner().run(test) for test in tests]
    assert results[0].attempted and not any(result.failed for result in results)


def test_the_public_names_are_typed_and_document_their_parameters():
    assert (ROOT / "sled_dask/py.typed").exists()
    things = [getattr(sled_dask, name) for name in sled_dask.__all__]
    members = [
        getattr(cls, name)
        for cls in filter(inspect.isclass, things)
        for name in vars(cls)
        if name[0] != "_"
    ]
    for function in [*filter(inspect.isfunction, things), *filter(callable, members)]:
        listed = re.findall(r"(?m)^\**([\w, ]+)(?: :.*)?$", inspect.getdoc(function))
        parameters = inspect.signature(function).parameters.keys() - {"self"}
        assert parameters <= set(", ".join(listed).split(", ")), function


@pytest.mark.long
def test_a_script_needs_no_main_guard_and_keeps_its_environment(archive, tmp_path):
    (tmp_path / "job.py").write_text(UNGUARDED)
    clean = {
        name: value for name, value in os.environ.items() if name in ("PATH", "HOME", "SLED_CACHE")
    }
    said = subprocess.check_output([sys.executable, "job.py"], cwd=tmp_path, env=clean, text=True)
    assert said == "ok 2\n"


def test_help_is_short_and_help_all_is_complete(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    pages = []
    for flag in ("--help", "--help-all"):
        with pytest.raises(SystemExit):
            main(["run", flag])
        pages.append(capsys.readouterr().out)
    assert len(pages[0].splitlines()) <= 60
    assert "--preset" in pages[0] and "--trees" not in pages[0]
    for name in options_of(COMMANDS["run"]).keys() - {"inputs"}:
        assert f"--{name.replace('_', '-')}" in pages[1]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_has_its_help(name):
    assert all(option.about for option in options_of(COMMANDS[name]).values())


def test_help_loads_no_heavy_library():
    heavy = "{'numpy', 'dask', 'numba', 'pyarrow', 'PIL', 'chardet'} & sys.modules.keys()"
    program = f"import atexit, sys; atexit.register(lambda: print({heavy})); {SLED[-1]}"
    said = subprocess.check_output([sys.executable, "-c", program, "run", "--help"], text=True)
    assert said.endswith("set()\n")


def test_a_bare_cluster_flag_chooses_for_the_machine():
    assert parse(["run", "a", "--cluster", "--limit", "2", "b"])[1] == {
        "inputs": [Path("a"), Path("b")],
        "cluster": "auto",
        "limit": 2,
    }


def test_the_bare_command_lists_the_commands(capsys):
    with pytest.raises(SystemExit, match="0"):
        main([])
    assert "review" in capsys.readouterr().out
