"""What the fork server does before it forks workers. Importing this module does it."""

from sled_dask._util.startup import load_numba, uncollected

with uncollected():
    import distributed.nanny  # noqa: F401

    from sled_dask.method.segment import load_kernels
    from sled_dask.pipeline.worker.context import build_id
    from sled_dask.pipeline.worker.tasks import prepare_block  # noqa: F401
    from sled_dask.pipeline.worker.threads import use_one_thread

    use_one_thread()
    build_id()
    load_numba()
    load_kernels()
