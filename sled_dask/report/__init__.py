"""Visual output: the HTML report, overlays, a sweep's plot and the figure of `sled explain`."""
