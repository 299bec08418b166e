"""Other tools' labels, and other copies' decisions, as decisions of a run."""
