"""People's decisions on a run's outlines, and the page on which they make them."""
