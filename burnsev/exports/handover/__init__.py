"""One fire's map in the files that a field team, a GIS or an erosion model takes."""
