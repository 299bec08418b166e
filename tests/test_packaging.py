"""What is installed and deployed, against what the code needs."""

import ast
import importlib.metadata
import re
import sys
import tomllib

import dask
import dask_jobqueue  # noqa: F401 (It adds its defaults to the configuration.)
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEEDED = [
    Requirement(text)
    for text in PROJECT["dependencies"] + PROJECT["optional-dependencies"]["neural"]
]


def imported_packages():
    for path in ROOT.glob("sled_dask/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def test_every_library_that_is_imported_is_declared():
    declared = {canonicalize_name(requirement.name) for requirement in NEEDED}
    providers = importlib.metadata.packages_distributions()
    libraries = set(imported_packages()) - {"sled_dask", *sys.stdlib_module_names}
    assert {
        library
        for library in libraries
        if declared.isdisjoint(map(canonicalize_name, providers.get(library, [library])))
    } == set()
    assert "pi-heif" not in declared  # Its last release has a known heap overflow.


def test_the_container_installs_a_pinned_version_of_all_that_learning_needs():
    assert "sled-dask[neural]" in (ROOT / "deploy/sled.def").read_text()
    lines = re.findall(r"(?m)^(\S+)==(\S+)", (ROOT / "deploy/constraints.txt").read_text())
    pinned = {canonicalize_name(name): version for name, version in lines}
    for requirement in NEEDED:
        assert pinned[canonicalize_name(requirement.name)] in requirement.specifier


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_the_queue_template_suits_each_system_that_it_names(sled, archive, out, kind):
    site = yaml.safe_load((ROOT / "deploy/jobqueue.yaml").read_text())["jobqueue"]["slurm"]
    with dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in site.items()}):
        said = sled("run", archive, "--out", out, "--dry-run", "--cluster", kind)
    assert re.search(r"(?m)^#BSUB -W 00:30$" if kind == "lsf" else r"(?m)^#.*00:30:00$", said)


def test_no_documented_install_builds_a_library_from_source():
    """On an older Mac, pip would take the newest OpenCV or llvmlite, which has no wheel there."""
    pages = [ROOT / "Makefile", ROOT / "README.md", *ROOT.glob("docs/*.md")]
    installs = [line for page in pages for line in re.findall("pip install .*", page.read_text())]
    assert installs and [line for line in installs if "--prefer-binary" not in line] == []


def test_the_pydicom_that_downloads_on_import_is_excluded():
    assert "3.0.0" not in next(one for one in NEEDED if one.name == "pydicom").specifier
