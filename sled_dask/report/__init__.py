"""What people look at: the report's page, overlays, a sweep's plot and `explain`."""
