"""The catalogue's files: their names, uploads and downloads."""
