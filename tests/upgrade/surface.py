"""The public surface of the sled_dask that is imported: `python surface.py OUT EXPORTS`."""

import argparse
import csv
import inspect
import json
import sys
import zipfile
from pathlib import Path
from unittest import mock

import pyarrow.parquet as pq
import zarr

import sled_dask
from sled_dask.cli import job_file, main


def parsers():
    with mock.patch.object(argparse.ArgumentParser, "parse_args", lambda self, _: self):
        parse = getattr(main, "_parse", None) or main.parse  # Earlier releases have the first.
        (choices,) = (action.choices for action in parse([])._actions if action.choices)
    return choices


def commands():
    """Each command's arguments, with the number of values that each takes."""
    return {
        name: {
            word: str(action.nargs)
            for action in parser._actions
            for word in action.option_strings or [action.dest]
        }
        for name, parser in parsers().items()
    }


def choices():
    """The values that a flag allows, where it has a list of them."""
    return {
        f"{name} {action.option_strings[0]}": dict.fromkeys(action.choices, True)
        for name, parser in parsers().items()
        for action in parser._actions
        if action.choices
    }


def parameters(function):
    """With their places, unless they go by keyword alone, and whether they may be left out."""
    found = inspect.signature(function).parameters.values()
    places = {each.name: place for place, each in enumerate(found)}
    if "image" in places and "rgb" in places:  # Two names of one parameter; a test calls both.
        places["rgb"] = places.pop("image")
        found = [
            each.replace(kind=each.POSITIONAL_OR_KEYWORD) if each.name == "rgb" else each
            for each in found
            if each.name != "image"
        ]
    return {
        each.name: {
            "place": None
            if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD)
            else places[each.name],
            "required": each.default is each.empty and each.kind != each.VAR_KEYWORD,
        }
        for each in found
    }


def described(thing):
    if inspect.isfunction(thing):
        return {"parameters": parameters(thing)}
    if issubclass(thing, Exception):
        return {"bases": {base.__name__: True for base in thing.__mro__}}
    members = {name: each for name, each in inspect.getmembers(thing) if name[0] != "_"}
    return {
        "parameters": parameters(thing),
        "methods": {name: parameters(each) for name, each in members.items() if callable(each)},
        "attributes": dict.fromkeys(members, True),
    }


def columns(path):
    return {column.name: str(column.type) for column in pq.read_schema(path)}


def keys(value):
    """The keys of a JSON document at every depth, and the types of their values."""
    if isinstance(value, dict):
        return {key: keys(inner) for key, inner in value.items()}
    if isinstance(value, list) and value:
        return {"items": keys(value[0])}
    return type(value).__name__


def exports(folder):
    """The names, columns and keys in what `reviewed.py` exports."""
    return {path.name: _exported(path) for path in sorted(folder.iterdir())}


def _exported(path):
    if path.suffix == ".json":
        return keys(json.loads(path.read_text()))
    if path.suffix == ".parquet":
        return columns(path)
    if path.suffix == ".csv":
        with path.open(encoding="utf-8-sig") as file:
            names = next(csv.reader(file))
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    else:
        names = sorted(str(file.relative_to(path)) for file in path.rglob("*.*"))
    return dict.fromkeys(names, True)


def surface(out):
    store = zarr.open_group(out / "scores.zarr", mode="r")
    return {
        "names": {name: described(getattr(sled_dask, name)) for name in sled_dask.__all__},
        "commands": commands(),
        "choices": choices(),
        "job file keys": dict.fromkeys(job_file._OPTIONS, True),
        "files": dict.fromkeys(sorted(path.name for path in out.iterdir()), True),
        "run.json": dict.fromkeys(json.loads((out / "run.json").read_text()), True),
        "columns": columns(out / "metrics.parquet"),
        "arrays": {
            name: f"{array.dtype} by {', '.join(array.metadata.dimension_names)}"
            for name, array in sorted(store.arrays())
        },
    }


def lost(old, new, path=""):
    """What `old` has and `new` does not, and the new parameters that would break a call."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new or (path.endswith("required") and old) else [path]
    demanded = [key for key in new.keys() - old.keys() if "'required': True" in str(new[key])]
    return [f"{path}/{key}" for key in demanded if path.endswith("parameters")] + [
        loss for key in old for loss in lost(old[key], new.get(key), f"{path}/{key}")
    ]


if __name__ == "__main__":
    out, exported = map(Path, sys.argv[1:])
    print(json.dumps(surface(out) | {"exports": exports(exported)}))
