"""Finding scenes: providers, STAC APIs and static catalogs, and recognising their Items."""
