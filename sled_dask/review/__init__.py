"""What people decide about a run's outlines: the log, the final masks, imports and the page."""
