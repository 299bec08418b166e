"""A run's output folder: its record, table, store and masks, which `StoredRun` reads."""
