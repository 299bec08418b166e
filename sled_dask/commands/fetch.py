"""`sled fetch`: download an official data set."""

from pathlib import Path

from sled_dask._util.display import Display
from sled_dask.commands.options import FetchOptions
from sled_dask.discover.fetch import dataset_paths, fetch


def fetch_dataset(options: FetchOptions, display: Display) -> None:
    images, masks = download(options.dataset, options.base_url, display)
    usage = f"Use them with: sled run --dataset {options.dataset}"
    display.say(f"Images: {images}\nTruth:  {masks}\n{usage}")


def download(name: str, base_url: str | None, display: Display) -> tuple[Path, Path]:
    """Fetch a data set's images and masks with a progress bar, unless the cache has them."""
    paths = dataset_paths(name)
    if all(path.exists() for path in paths):
        return paths
    display.say(f"Downloading {name} into {paths[0].parent}")
    with display.meter("MB") as show:
        return fetch(
            name, base_url, lambda file, have, size: show(have / 1e6, size and size / 1e6, file)
        )
