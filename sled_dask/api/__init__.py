"""The operations, each declared once as a function. `sled_dask.__all__` names the public ones.

The command line is made from their signatures and docstrings. So that `--help` is quick, each
imports what it works with only when it is called.
"""
