"""Names of a run's files for what leaves the machine. The folders above an input may be private."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from sled_dask._util.messages import as_url
from sled_dask.io.location import SEPARATOR, Location
from sled_dask.io.names import is_manifest_name
from sled_dask.io.storage import from_url
from sled_dask.store.images import RunImage


class PublicNames:
    """Each file's path under the input that holds it. No file need be there."""

    def __init__(self, given: Sequence[str], *sides: Iterable[Location]) -> None:
        """Take the user's paths. For a manifest, each of the `sides` gets a root of its own."""
        paths = [from_url(path).partition(SEPARATOR)[0] for path in given]
        self.roots = {_slashed(path) for path in paths if not is_manifest_name(path)}
        for files in sides if any(map(is_manifest_name, paths)) else ():
            if folders := {file.folder for file in files if self._root_of(file) is None}:
                paths.append(os.path.commonpath(folders))
                self.roots.add(_slashed(paths[-1]))
        self.above = sorted(set(map(os.path.dirname, paths)), key=len, reverse=True)

    def of(self, file: Location) -> str:
        """Name a file. With several inputs, the name begins with its own input's."""
        root = self._root_of(file)
        if root is None:
            return file.name
        inner = f"{file.folder}/{file.name}"[len(root) + 1 :]
        own = Location(root.rpartition("/")[2])
        is_container = file.member and root == _slashed(file.path)
        return f"{own.stem if is_container else own.name}/{inner}" if len(self.roots) > 1 else inner

    def folder_of(self, file: Location) -> str | None:
        """Name a file's folder, unless that lies above the inputs."""
        return None if self._root_of(file) is None else file.folders[-1]

    def of_images(self, images: Collection[RunImage]) -> dict[str, str]:
        """Name each image's photograph, by id. Those that would share a name go by their ids."""
        names = {image.image_id: self.of(image.photo) for image in images}
        uses = Counter(names.values())
        for image in (image for image in images if uses[names[image.image_id]] > 1):
            names[image.image_id] = image.image_id + image.photo.name.removeprefix(image.photo.stem)
        return names

    def in_text(self, text: str, *files: str | None) -> str:
        """Rewrite a message that names the given paths, or these `files`."""
        for file in filter(None, files):
            path, *inner = from_url(file).split(SEPARATOR)
            text = text.replace(file, self.of(Location(path, "/".join(inner))))
        for folder in self.above:
            start = re.escape(as_url(folder.rstrip(os.sep) + os.sep))
            text = re.sub(rf"(?<![^\s(]){start}", "", text)
        return text

    def _root_of(self, file: Location) -> str | None:
        folder = file.folder
        while folder and folder not in self.roots:
            folder = folder.rpartition("/")[0]
        return folder or None


def _slashed(path: str) -> str:
    return path.replace(os.sep, "/")
