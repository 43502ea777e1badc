"""Finding the burned area: MODIS Fire_cci v5.0 (Chuvieco et al. 2018)."""
