"""How far patches overlap, and which waves they carry.

Neighbours share the waves out between their levels in different ways. Their blend fits the gravity all the same, but
its ζ has seams: 4% of the level's own ζ with the narrowest overlap, 1.2% with the widest, and 0.5 to 0.9% if the next
level also takes more of the waves. So the more ζ a level carries, the more is spent on its patches.
"""

from typing import NamedTuple

import numpy as np
from scipy.constants import g

from rbfgeoid.inference.adjustment import Adjustment
from rbfgeoid.inference.cost import CORE, HALO, LATER_PATCHES, patch_unit
from rbfgeoid.model.levels import LEVEL_RATIO, coarser_share
from rbfgeoid.support.compute import Floats, resized

# At these sd of a level's ζ, in metres, the three choices above leave seams of about 0.3 mm.
ZETA_SDS = (0.008, 0.03, 0.06)
# The halo over its widest; how far the blend reaches from an edge, over the side; and the levels' ratio.
HALOS, BLENDS, RATIOS = (7 / 11, 1, 1), (0.125, 0.125, 0.25), (LEVEL_RATIO, LEVEL_RATIO, 2.5)
# A later level's seams weigh more still.
LATER_RATIO = 2


class Overlap(NamedTuple):
    """
    Attributes
    ----------
    unit, side, halo, blend : in radians. A patch takes the data within `halo` of its square.
    finest, left : the potential degree variances that the patches carry, and that they leave to the coarser levels.
    """

    unit: float
    side: float
    halo: float
    blend: float
    finest: Floats
    left: Floats

    @classmethod
    def of(cls, adjustment: Adjustment) -> "Overlap":
        carried, gamma, spacing = adjustment.carried, adjustment.gamma, adjustment.model.spacing
        sd = np.sqrt(carried.sum() - coarser_share(carried).sum()) / g
        # In steps, so that rounding cannot move the patches.
        step = np.round(np.interp(sd, ZETA_SDS, range(3)) * 4) / 4
        halo, blend, ratio = (float(np.interp(step, range(3), each)) for each in (HALOS, BLENDS, RATIOS))
        # Sparse data have patches that are large beside their waves already.
        ratio = (LATER_RATIO if adjustment.is_thinned else ratio) * patch_unit(gamma, spacing) * gamma / np.pi
        left = coarser_share(carried, int(len(carried) / ratio))
        unit = patch_unit(gamma, spacing, LATER_PATCHES if adjustment.is_thinned else 1)
        lengths = unit, CORE * unit, halo * HALO * unit, blend * CORE * unit
        return cls(*lengths, carried - resized(left, len(carried)), left)
