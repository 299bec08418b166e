"""Label formats. Each has one module that tells it, reads it and, if we export it, writes it."""
