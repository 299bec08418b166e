"""What the steps are built with: kernels and their cache, shapes, runs and disjoint sets."""
