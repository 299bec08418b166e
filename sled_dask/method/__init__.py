"""The segmentation method, on arrays. It knows nothing of input files or Dask."""
