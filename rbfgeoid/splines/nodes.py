"""Where the splines go, as labelled tables."""

from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import NonNegativeFloat

from rbfgeoid.earth.region import Region, near_longitude
from rbfgeoid.kernels.refinement import refined_nodes
from rbfgeoid.kernels.spectra import kaula
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.levels import band_limited, share_out
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.grids import latitude_longitude, nodes_near, unit_vectors
from rbfgeoid.support.settings import Between, checked

MOST_NODES = 5_000_000
Gamma = Annotated[int, Between(2, 100_000)]


def labelled_nodes(lat: Floats, lon: Floats, **columns: tuple[Floats, str]) -> xr.Dataset:
    columns = {"lat": (lat, "degrees_north"), "lon": (lon, "degrees_east"), **columns}
    return xr.Dataset({name: ("node", values, {"units": unit}) for name, (values, unit) in columns.items()})


def _in_region(kind: str, region: Region, gamma: int) -> xr.Dataset:
    gamma = checked("gamma", gamma, Gamma)
    if (region.north - region.south) * region.width * (gamma / 180) ** 2 > MOST_NODES:
        raise InputError(
            f"gamma = {gamma} would make more than {MOST_NODES:,} nodes. Lower it, or shrink the region."
        )
    # Every place in the region lies within a step of one of these points.
    step = max(region.north - region.south, region.width) / 50
    lat, lon = np.linspace(region.south, region.north, 51), region.west + np.linspace(0, region.width, 51)
    nodes, areas = nodes_near(kind, gamma, unit_vectors(lat[:, None], lon).reshape(-1, 3), np.radians(step))
    lat, lon = (each.round(11) for each in latitude_longitude(nodes))
    if not (inside := region.distance(lat, lon) < 1e-3).any():
        raise InputError(f"gamma = {gamma} puts no node in {region}. Raise it: the nodes lie 180°/γ apart.")
    return labelled_nodes(lat[inside], region.unwrap(lon[inside]), area=(areas[inside], "sr"))


def reuter_nodes(region: Region, gamma: int) -> xr.Dataset:
    """Give the nodes of Reuter's grid in a region. They are nearly evenly spaced at every latitude.

    Parameters
    ----------
    region : Region
        Let it reach a few node spacings beyond the data: `region.widened(degrees)`.
    gamma : int
        The nodes lie 180°/γ apart, and so carry a field to about degree γ.

    Returns
    -------
    xarray.Dataset
        `lat` and `lon` in degrees, and the `area` that each node stands for in steradians, along `node`.

    Examples
    --------
    >>> nodes = rg.reuter_nodes(rg.Region(south=60, north=61, west=4, east=6), 1800)
    >>> nodes["lat"].values[[0, -1]].tolist()
    [61.0, 60.0]
    """
    return _in_region("reuter", region, gamma)


def regular_nodes(region: Region, gamma: int) -> xr.Dataset:
    """Give the nodes of a grid with a step of 180°/γ in both latitude and longitude. See `reuter_nodes`.

    Examples
    --------
    >>> rg.regular_nodes(rg.Region(south=60, north=61, west=4, east=6), 1800).sizes["node"]
    220
    """
    return _in_region("regular", region, gamma)


def data_driven_nodes(residuals: xr.Dataset, gamma: int, threshold: float | None = None) -> xr.Dataset:
    """Give the nodes of Reuter's grid that lie next to large residuals.

    From the largest residual down, a station is chosen if it and its neighbours stand out and no chosen station is
    near (Klees et al. 2008). The nodes around the chosen stations are kept.

    Parameters
    ----------
    residuals : xarray.Dataset
        From `Field.remove`. Remove a coarse fit too, so that only the short waves are left.
    gamma : int
        The nodes lie 180°/γ apart.
    threshold : float, optional
        The residual that earns a node, in the unit of the values. By default, half of their rms.

    Returns
    -------
    xarray.Dataset
        As from `reuter_nodes`.

    Examples
    --------
    >>> ggm = rg.read_ggm("demo/synthetic/satellite.gfc")
    >>> ship = ggm.remove(rg.read_observations("demo/synthetic/ship.csv", "anomaly"))
    >>> few, many = (rg.data_driven_nodes(ship, 1500, mgal).sizes["node"] for mgal in (20, 2))
    >>> few < many
    True
    """
    gamma = checked("gamma", gamma, Gamma)
    rows = Archive.stack([residuals]).used
    values = rows.value / rows.unit
    threshold = float(np.sqrt(np.mean(values**2))) / 2 if threshold is None else threshold
    threshold = checked("threshold", threshold, NonNegativeFloat)
    variances = share_out(band_limited(kaula(np.arange(gamma + 2.0)), gamma + 2))[0]
    nodes, areas = refined_nodes(unit_vectors(rows.lat, rows.lon), values, variances, gamma, threshold)
    lat, lon = latitude_longitude(nodes)
    return labelled_nodes(lat, near_longitude(lon, float(residuals["lon"].median())), area=(areas, "sr"))
