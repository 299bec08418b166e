"""General helpers: errors, files, locks, signals, options and messages."""
