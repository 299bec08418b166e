"""Binary masks: morphology, spans, polygons and PNG files; and the cache of compiled kernels."""
