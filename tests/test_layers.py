import ast

import pytest

from tests.helpers import ROOT

#: The parts of each package, from the bottom up. None imports a part from a later layer.
LAYERS = {
    "sled_dask": [
        {"atomic", "cache", "errors", "locks", "messages", "startup"},
        {"replacing"},
        {"method"},
        {"inputs", "outputs"},
        {"evaluation", "single"},
        {"review"},
        {"report", "exports", "cluster"},
        {"importing"},
        {"learning"},
        {"pipeline"},
        {"cli"},
        {"run"},
    ],
    "sled_dask.inputs": [
        {"files", "sampling"},
        {"pictures"},
        {"truth", "tables"},
        {"pairing"},
        {"gathering"},
        {"datasets", "discover"},
    ],
    "sled_dask.cluster": [
        {"options", "signals", "workers"},
        {"scheduler"},
        {"local", "remote"},
        {"start"},
    ],
    "sled_dask.review": [
        {"decisions", "images", "sample", "editing", "painted"},
        {"edits", "history"},
        {"outlines"},
        {"state"},
        {"drafts"},
        {"server"},
    ],
    "sled_dask.pipeline": [{"job"}, {"worker"}, {"graph"}, {"client"}, {"api"}],
}


def folder_of(package):
    return ROOT.joinpath(*package.split("."))


def imported_by(package, part):
    """The full name of everything that a module or a sub-package imports."""
    folder = folder_of(package)
    for path in (*folder.glob(f"{part}.py"), *folder.glob(f"{part}/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def within(names, packages):
    prefixes = tuple(f"{package}." for package in packages)
    return [name for name in names if f"{name}.".startswith(prefixes)]


@pytest.mark.parametrize("package", LAYERS)
def test_every_part_has_a_layer(package):
    folder = folder_of(package)
    modules = {path.stem for path in folder.glob("*.py")} - {"__init__"}
    packages = {path.parent.name for path in folder.glob("*/__init__.py")}
    assert modules | packages == set().union(*LAYERS[package])


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_one_way(package):
    layers = LAYERS[package]
    for level, layer in enumerate(layers):
        above = [f"{package}.{part}" for part in set().union(*layers[level + 1 :])]
        for part in layer:
            assert within(imported_by(package, part), above) == [], part


def test_the_method_knows_no_dask():
    assert within(imported_by("sled_dask", "method"), ["dask", "distributed", "zarr"]) == []


def test_workers_start_no_cluster():
    assert within(imported_by("sled_dask.pipeline", "worker"), ["sled_dask.cluster"]) == []
