"""The Python interface, which `sled_dask.__all__` names. It is a thin caller of the commands."""
