"""The modules and kernels that the fork server loads for its workers, by importing this module."""

from sled_dask._util.processes import gc_paused

with gc_paused():
    import distributed.nanny  # noqa: F401

    from sled_dask.cluster.tasks import build_id, use_one_thread
    from sled_dask.method.segment import load_kernels
    from sled_dask.pipeline.tasks import prepare_block  # noqa: F401

    use_one_thread()
    build_id()
    load_kernels()
