"""The public surface of the sled_dask that is imported: `python surface.py OUTPUT_FOLDER`."""

import argparse
import dataclasses
import inspect
import json
import sys
from pathlib import Path
from unittest import mock

import pyarrow.parquet as pq
import zarr

import sled_dask
from sled_dask.cli import job_file, main


def commands():
    """Each command's arguments, with the number of values that each takes."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", lambda self, _: self):
        (choices,) = (action.choices for action in main._parse([])._actions if action.choices)
    return {
        name: {
            word: str(action.nargs)
            for action in parser._actions
            for word in action.option_strings or [action.dest]
        }
        for name, parser in choices.items()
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
    if not dataclasses.is_dataclass(thing):
        return {"bases": {base.__name__: True for base in thing.__mro__}}
    methods = inspect.getmembers(thing, inspect.isroutine)
    return {
        "parameters": parameters(thing),
        "methods": {name: parameters(each) for name, each in methods if name[0] != "_"},
    }


def surface(out):
    store = zarr.open_group(out / "scores.zarr", mode="r")
    return {
        "names": {name: described(getattr(sled_dask, name)) for name in sled_dask.__all__},
        "commands": commands(),
        "job file keys": dict.fromkeys(job_file._OPTIONS, True),
        "files": dict.fromkeys(sorted(path.name for path in out.iterdir()), True),
        "run.json": dict.fromkeys(json.loads((out / "run.json").read_text()), True),
        "columns": {each.name: str(each.type) for each in pq.read_schema(out / "metrics.parquet")},
        "arrays": {
            name: f"{array.dtype} by {', '.join(array.metadata.dimension_names)}"
            for name, array in sorted(store.arrays())
        },
    }


if __name__ == "__main__":
    print(json.dumps(surface(Path(sys.argv[1]))))
