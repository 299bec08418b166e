"""Label formats. Each has one module that detects it, reads it and, if exported, writes it."""
