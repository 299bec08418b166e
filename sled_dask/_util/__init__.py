"""Tools that know nothing of lesions: errors, files, locks, signals, options and messages."""
