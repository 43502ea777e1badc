"""The monthly burned area, by the method of MODIS Fire_cci v5.0 (Chuvieco et al. 2018)."""
