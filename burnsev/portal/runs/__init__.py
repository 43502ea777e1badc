"""The runs that managers start from an outline."""
