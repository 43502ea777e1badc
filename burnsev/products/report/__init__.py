"""Reports: each is one HTML file that needs nothing else, so that it can be mailed."""
