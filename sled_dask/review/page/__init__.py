"""The review page: its server, its tools and its static files."""
