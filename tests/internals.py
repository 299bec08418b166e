"""The package's inner names that tests use as tools, so that moving one changes this file alone.

A test imports its own subject from the package, and all else from here.
"""

from sled_dask.cli.main import main
from sled_dask.cluster.options import ClusterOptions
from sled_dask.dataset.case import Case
from sled_dask.dataset.columns import Columns
from sled_dask.dataset.discovery import discover
from sled_dask.dataset.manifest import Manifest
from sled_dask.dataset.synthetic import synthetic_lesion
from sled_dask.io.decoding import read_photo
from sled_dask.io.layout import mask_path
from sled_dask.io.location import Location
from sled_dask.io.orientation import as_stored
from sled_dask.labels.raster import read_mask, read_truth
from sled_dask.learn.model.join import AutomaticOutline, joined
from sled_dask.masks.morphology import dilate, finely_resized, resized
from sled_dask.masks.polygons import fill_polygon
from sled_dask.masks.spans import to_input_size
from sled_dask.method.prepare.pixels import as_rgb
from sled_dask.method.scale.superpixels import describe
from sled_dask.method.segment import compile_kernels
from sled_dask.review.drafts import canvas_shape, mask_of, rings_of
from sled_dask.review.log import DecisionLog
from sled_dask.review.sample import store_size
from sled_dask.review.status import Review
from sled_dask.store.results import Results
from sled_dask.store.rows import METADATA, METRICS, cells_of
