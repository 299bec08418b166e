"""What people have decided about a run's outlines, and the final masks that follow."""
