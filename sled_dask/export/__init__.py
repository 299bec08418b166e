"""Exports of a run's final set: the formats, the groups and the split."""
