"""What a project's stations say of the basins below sea level, and what has to be asked."""

from collections.abc import Sequence

import xarray as xr

from rbfgeoid.fields.field import Field
from rbfgeoid.support.points import usable
from rbfgeoid.terrain.model import ResidualTerrain
from rbfgeoid.workflow.loading import Project

# Water farther than this from the region, in m, has little of the short waves that the terrain is to give there.
BASIN_REACH = 50e3


def above_sea_level(observations: Sequence[xr.Dataset], ggm: Field) -> list[xr.Dataset]:
    """Those that have heights, with normal ones."""
    found = []
    for each in (usable(each) for each in observations if "height" in each):
        if each.attrs.get("heights") == "ellipsoidal":
            normal = ggm._place(each, ellipsoidal=True).normal
            each = each.assign(height=("point", normal)).assign_attrs(heights="normal")
        found.append(each)
    return found


def check_basins(project: Project, terrain: ResidualTerrain) -> None:
    """Refuse to guess whether a basin near the region is land or water."""
    region = project.settings.region.box
    doubts = [each for each in terrain._doubts if region.distance(each.lat, each.lon).min() < BASIN_REACH]
    if not doubts:
        return
    worst = max(doubts, key=lambda each: -each.floor.mean() * each.area)
    at, others = worst.floor.argmin(), f", and so do {len(doubts) - 1:,} more" * (len(doubts) > 1)
    raise project.error(
        ("terrain", "sea"),
        f"in {worst.source}, a basin of {worst.area / 1e6:,.0f} km² lies below sea level{others}. It is "
        f"{-worst.floor[at]:.0f} m deep at latitude {worst.lat[at]:.3f}, longitude {worst.lon[at]:.3f}, and "
        "neither the coast nor a station with a height shows whether it is land. "
        "If it holds water, set terrain.sea = true. "
        'If it is dry, set terrain.sea = "proven", or false where the DEM has no sea at all.',
    )
