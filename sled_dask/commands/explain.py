"""`sled explain`: draw why one image gets its outline."""

from pathlib import Path

from sled_dask._util.display import Display
from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import printable
from sled_dask.commands.options import ExplainOptions
from sled_dask.discover.synthetic import synthetic_lesion
from sled_dask.io.decoding import photo_for
from sled_dask.io.location import Location
from sled_dask.method.segment import COMPILING_NOTICE, compile_kernels
from sled_dask.method.settings import Settings
from sled_dask.report.explain import explain
from sled_dask.report.figures import save_figure


def explain_image(options: ExplainOptions, settings: Settings, display: Display) -> None:
    if options.image is None:
        name = "synthetic"
        title = "A synthetic picture, not skin"
        pixels = synthetic_lesion(1)[0]
    else:
        location = Location.parse(options.image)
        if not Path(location.path).exists():
            raise UsageError(f"{location.path}: no such file")
        name = location.stem
        title = printable(location.stem)
        pixels = photo_for(location, settings).pixels
    out = options.out or Path(f"{name}_explained.png")
    if options.image and out.resolve() == Path(options.image).resolve():
        raise UsageError(f"{out}: the figure would replace the image; choose another --out")
    compile_kernels(announce=lambda: display.say(COMPILING_NOTICE))
    try:
        save_figure(explain(pixels, settings, title), out, display.say)
    except ImageError as error:
        raise ImageError(f"{options.image}: {error}") from error
    display.say(f"Figure: {out}")
