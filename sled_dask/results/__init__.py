"""A run's output folder: its record, table, store and masks, and `Run`, which reads them all."""
