"""The products of Fire_cci: the pixel product of each tile-month, and the half-monthly grid."""
