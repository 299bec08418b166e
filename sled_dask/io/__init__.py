"""Read files: locations and containers, pictures and tables."""
