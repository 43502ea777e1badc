"""Equations from a severity index to what crews measure: the Composite Burn Index (CBI) and tree loss."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, model_validator

HIGHEST = 3.0

# Between unburned, low, moderate and high (Key and Benson 2006; Miller and Thode 2007).
BREAKS = (0.1, 1.25, 2.25)

Assessment = Literal["initial", "extended"]

# Fresh ash raises RdNBR by this factor over its value a year on. This and the equations are RAVG's.
_ASH = 1.1438

# RdNBR divides by the root of NBR before the fire. Below this, it more than triples dNBR and its error.
SPARSE_NBR = 0.1

# RdNBR where the loss begins, and the width of its curve.
_TREE_LOSS = {"basal_area_loss": (0.1665, 0.389), "canopy_loss": (0.161, 0.3926)}
TREE_LOSS = tuple(_TREE_LOSS)


class CbiCurve(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """A curve between an unscaled severity index and CBI: index = a + b exp(c CBI)."""

    index: Literal["dnbr", "rdnbr", "rbr"]
    a: float
    b: float
    c: float
    source: str = "your own calibration"
    n: int | None = None
    r2: float | None = None

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if abs(self.c) > 20 or not self.index_at(0) < self.breaks[0] < self.breaks[1] < self.breaks[2]:
            raise ValueError("should give an index that rises with CBI")
        if abs(self.breaks[1]) > 2:
            raise ValueError("should give an unscaled index: 0.27, not 270")
        return self

    def index_at(self, cbi: float) -> float:
        """Give the value of the index at a CBI."""
        return self.a + self.b * math.exp(self.c * cbi)

    @property
    def breaks(self) -> tuple[float, ...]:
        """The values of the index between the classes unburned, low, moderate and high."""
        return tuple(round(self.index_at(cbi), 6) for cbi in BREAKS)

    def cbi(self, index: np.ndarray) -> np.ndarray:
        """Estimate CBI from values of the index. It is kept within 0 to 3."""
        least, most = sorted((1.0, math.exp(self.c * HIGHEST)))
        growth = np.clip((index - self.a) / self.b, least, most)
        return np.clip(np.log(growth) / self.c, 0, HIGHEST)


def published(assessment: Assessment | None) -> CbiCurve:
    """Give the published RAVG curve. It allows for fresh ash unless the assessment is extended."""
    gain = 1.0
    source = "the US Forest Service's RAVG equation, fitted a year after fire in California's forests"
    if assessment != "extended":
        gain, source = _ASH, f"{source}, with its correction for fresh ash"
    return CbiCurve(index="rdnbr", a=-0.369 * gain, b=0.4217 * gain, c=0.389, source=source)


def tree_loss(rdnbr: np.ndarray, assessment: Assessment | None) -> dict[str, np.ndarray]:
    """Estimate the loss of basal area and of canopy cover, in per cent, from unscaled RdNBR."""
    settled = rdnbr if assessment == "extended" else rdnbr / _ASH
    return {
        key: 100 * np.sin(np.clip((settled - start) / width, 0, math.pi / 2)) ** 2
        for key, (start, width) in _TREE_LOSS.items()
    }


def classes_of(scores: np.ndarray) -> np.ndarray:
    """Give the class of each CBI: 1 unburned, 2 low, 3 moderate or 4 high. The limits have two decimals."""
    rounded = np.floor(100 * scores + 0.5 + 1e-9) / 100
    return 1 + (rounded > BREAKS[0]) + np.searchsorted(BREAKS[1:], rounded, "right")
