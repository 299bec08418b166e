"""The package's imports point one way, as docs/development.md describes."""

import ast
import graphlib
import itertools

from tests.helpers import ROOT

#: Each imports only those before it.
LAYERS = [
    *("_util", "masks", "method", "learn.model", "io", "labels", "dataset", "store", "cluster"),
    *("scoring", "review", "report", "pipeline", "export", "learn", "api", "cli", "run"),
]


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in (ROOT / "sled_dask").rglob("*.py")}
del MODULES["sled_dask"]  # It names the public interface, which it imports on first use.


def imported_by(module):
    """Each module that it imports, at its top or inside a function."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


IMPORTS = {module: set(imported_by(module)) for module in MODULES}
EDGES = [(module, other) for module in MODULES for other in IMPORTS[module] & MODULES.keys()]


def layer(module):
    return next(
        at for at, name in enumerate(LAYERS) if f"{module}.".startswith(f"sled_dask.{name}.")
    )


def test_imports_point_one_way():
    assert {LAYERS[layer(module)] for module in MODULES} == set(LAYERS)
    assert [(module, other) for module, other in EDGES if layer(other) > layer(module)] == []


def test_there_is_no_cycle():
    order = graphlib.TopologicalSorter(IMPORTS).static_order()  # It raises for a cycle.
    assert set(order) >= MODULES.keys()


def test_the_cluster_knows_no_method_and_no_store():
    known = {LAYERS[layer(other)] for module, other in EDGES if ".cluster." in module}
    assert known == {"_util", "io", "cluster"}


def test_nothing_below_the_cluster_knows_dask():
    below = (IMPORTS[module] for module in MODULES if layer(module) < LAYERS.index("cluster"))
    assert not {name.split(".")[0] for name in itertools.chain(*below)} & {"dask", "distributed"}
