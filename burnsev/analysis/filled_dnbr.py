"""dNBR as a model of debris flows needs it, with a value for all the ground of a catchment."""

from collections.abc import Callable

import numpy as np

from burnsev.core.grid import Grid
from burnsev.products.class_maps import OUTSIDE, ClassMap, read_layer, require_layers
from burnsev.products.product import Product

_USUAL_DNBR = 0, 0.185, 0.465, 0.8  # Within the USGS's ranges for the four classes.


def filled_dnbr(product: Product) -> Callable[[Grid, np.ndarray], np.ndarray]:
    """Make a reader of dNBR, which takes a grid and its class codes.

    Unmeasured ground has 0 outside the fire. Ground that was given a class by hand has that class's median.
    Only the fire's water and its unseen ground are NaN.
    """
    require_layers(product, "dnbr")
    classes, typical = ClassMap.of(product), np.full(256, np.nan, np.float32)
    typical[OUTSIDE] = 0
    if product.properties.classified_from:
        codes, measured = classes.whole(), read_layer(product, "dnbr", product.grid)
        for value, four in classes.in_four.items():
            values = measured[(codes == value) & np.isfinite(measured)]
            typical[value] = np.median(values) if values.size else _USUAL_DNBR[four - 1]

    def read(grid: Grid, codes: np.ndarray) -> np.ndarray:
        dnbr = read_layer(product, "dnbr", grid)
        return np.where(np.isnan(dnbr), typical[codes], dnbr)

    return read
