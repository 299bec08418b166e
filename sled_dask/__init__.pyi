from ._util.errors import ClusterError as ClusterError
from ._util.errors import ImageError as ImageError
from ._util.errors import OutputError as OutputError
from ._util.errors import SledError as SledError
from ._util.errors import UsageError as UsageError
from .api.jobs import evaluate as evaluate
from .api.jobs import run_job as run_job
from .api.run import Run as Run
from .api.run import open_run as open_run
from .api.segment import Result as Result
from .api.segment import segment as segment
from .api.summary import Summary as Summary
from .method.scale import ScaleResult as ScaleResult
from .method.settings import Settings as Settings

__version__: str
