"""The errors that users are meant to read. Anything else that is raised is a bug."""

from sled_dask._util.messages import as_url


class SledError(Exception):
    """The root of every error that sled-dask raises on purpose."""

    def __str__(self) -> str:
        return as_url(super().__str__())


class UsageError(SledError, ValueError):
    """The request cannot be carried out as it stands; no work has been done."""

    is_passing = False  #: the request is right, and may work later


class ImageError(SledError, ValueError):
    """One image or mask cannot be used. In a job, the others go on."""


class ModelError(ImageError):
    """A network cannot be run, or its output cannot be read, as the settings say."""


class OutputError(SledError):
    """The output folder cannot be written to."""


class DecisionError(SledError):
    """A person's decision cannot be read, so nothing may be made that would leave it out."""


class ClusterError(SledError):
    """The workers cannot do the job."""
