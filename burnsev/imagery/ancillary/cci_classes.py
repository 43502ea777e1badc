"""The legend of ESA CCI land cover, with tables to index by a uint8 code."""

import numpy as np

NO_DATA, WATER = 0, 210
UNCLASSIFIED = 255  # Land, where there is no map of its cover.

VEGETATION = {
    10: "Cropland, rainfed",
    20: "Cropland, irrigated or post-flooding",
    30: "Mosaic cropland (>50%) / natural vegetation (<50%)",
    40: "Mosaic natural vegetation (>50%) / cropland (<50%)",
    50: "Tree cover, broadleaved, evergreen",
    60: "Tree cover, broadleaved, deciduous",
    70: "Tree cover, needleleaved, evergreen",
    80: "Tree cover, needleleaved, deciduous",
    90: "Tree cover, mixed leaf type",
    100: "Mosaic tree and shrub (>50%) / herbaceous cover (<50%)",
    110: "Mosaic herbaceous cover (>50%) / tree and shrub (<50%)",
    120: "Shrubland",
    130: "Grassland",
    140: "Lichens and mosses",
    150: "Sparse vegetation (<15%)",
    160: "Tree cover, flooded, fresh or brackish water",
    170: "Tree cover, flooded, saline water",
    180: "Shrub or herbaceous cover, flooded",
}
_SUBCLASSES = (11, 12, 61, 62, 71, 72, 81, 82, 121, 122, 151, 152, 153)

_CODES = np.arange(256)
_IS_VEGETATION = np.isin(_CODES, (*VEGETATION, *_SUBCLASSES))

BURNABLE = _IS_VEGETATION | (_CODES == UNCLASSIFIED)
UNBURNABLE = np.isin(_CODES, (190, 200, 201, 202, WATER, 220))  # Urban, bare, water, snow and ice.
FOLDED = (_CODES // 10 * 10 * _IS_VEGETATION).astype(np.uint8)
KNOWN = _IS_VEGETATION | UNBURNABLE | (_CODES == NO_DATA)
