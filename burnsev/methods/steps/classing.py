"""The layers that follow from a fire's indices alone: its classes, and what crews would find."""

import numpy as np

from burnsev.core import cbi, classes
from burnsev.kernels import severity
from burnsev.kernels.severity import Z95
from burnsev.methods.settings import MapSettings

Arrays = dict[str, np.ndarray]


def classified(layers: Arrays, scheme: classes.Scheme, mapped: np.ndarray) -> Arrays:
    """Give the severity class of the `mapped` pixels, and the classes at the ends of its 95 % interval."""
    values = layers[scheme.index]
    reach = layers["dnbr_se"] * np.float32(Z95) if "dnbr_se" in layers else np.full_like(values, np.nan)
    if scheme.index != "dnbr":
        reach = (severity.relative if scheme.index == "rdnbr" else severity.ratio)(reach, layers["nbr_pre"])
    found = {"severity": values, "class_low": values - reach, "class_high": values + reach}
    return {name: severity.classify(ends, scheme.breaks) * mapped for name, ends in found.items()}


def field_estimates(layers: Arrays, settings: MapSettings) -> Arrays:
    """Estimate CBI and, if the settings ask for it, the loss of trees. Only NBR's products have them.

    The published equations give no value on sparse cover, where their RdNBR is unstable.
    """
    if not settings.field_outputs:
        return {}
    own, found = settings.calibration, {}
    if settings.tree_loss or not own:
        rdnbr = layers["rdnbr"]
        if settings.sparse_nbr is not None:
            rdnbr = np.where(layers["nbr_pre"] < settings.sparse_nbr, np.float32(np.nan), rdnbr)
        found = cbi.tree_loss(rdnbr, settings.assessment) if settings.tree_loss else {}
    return {
        "cbi": own.cbi(layers[own.index]) if own else cbi.published(settings.assessment).cbi(rdnbr),
        **found,
    }
