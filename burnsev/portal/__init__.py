"""The web portal and STAC API over a catalog of products."""
