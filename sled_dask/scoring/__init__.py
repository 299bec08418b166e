"""Metrics, measurements, intervals and comparisons."""
