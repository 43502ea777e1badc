"""The functions that `burnsev` exports. Each module loads only the libraries that its own job needs."""
