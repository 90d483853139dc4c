"""Two geoids against each other."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft

from rbfgeoid.earth.heights import HeightReference, Surface
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.grids.labels import references_of
from rbfgeoid.formats.grids.reading import read_grid
from rbfgeoid.formats.grids.writing import write_grid
from rbfgeoid.formats.results import write_table
from rbfgeoid.report.changes import as_text, change_maps, change_parts
from rbfgeoid.report.html import Part, write_brief
from rbfgeoid.report.maps import difference_maps
from rbfgeoid.report.studies import band_curve
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, collect_warnings, log
from rbfgeoid.support.ledger import ledger
from rbfgeoid.workflow.changes import Changes
from rbfgeoid.workflow.heights import geoid_of, sigma_of
from rbfgeoid.workflow.publishing import BRIEF, check_ours, published

Geoid = FilePath | xr.Dataset | xr.DataArray
STATISTICS = {
    "n": "Nodes",
    "mean_m": "Mean, m",
    "sd_m": "SD, m",
    "rms_m": "Rms, m",
    "min_m": "Least, m",
    "max_m": "Greatest, m",
    "tilt_north_ppm": "Tilt north, mm/km",
    "tilt_east_ppm": "Tilt east, mm/km",
    "sd_untilted_m": "SD without the tilt, m",
}


@ledger()
def compare_grids(a: Geoid, b: Geoid, out: FilePath | None = None) -> xr.Dataset:
    """Give A less B for two geoids.

    The finer one is interpolated at the coarser's nodes. B is converted to A's tide system if both state theirs.

    Parameters
    ----------
    a, b : xarray.Dataset, xarray.DataArray, str or pathlib.Path
        Grids in m, their files, or the folders of runs.
    out : str or pathlib.Path, optional
        A folder for difference.nc, summary.json and report.html, and for two runs changes.csv and rows.csv.

    Returns
    -------
    xarray.Dataset
        The `difference`, that `untilted`, and its `band_rms`, in m, by `wavelength` in km. The statistics are
        attributes. If both hold their σ, `sigma_difference` is A's less B's. For the folders of two runs, the attribute
        `changes` holds the `inputs`, `settings` and `choices` that differ, and counts of the `rows` that do.

    Examples
    --------
    >>> model = rg.read_ggm("demo/synthetic/satellite.gfc")
    >>> grid = model.grid(rg.Region(61.4, 62.6, 4.7, 7.3), spacing=0.1)
    >>> round(rg.compare_grids(grid.zeta + 0.25, grid.zeta).mean_m, 3)
    0.25
    """
    with collect_warnings() as warnings:
        if out is not None:
            check_ours(Path(out), ["difference.nc", "changes.csv", "rows.csv", *BRIEF])
        first, second = map(_geoid, (a, b))
        _warn_of_labels(first, second)
        difference, changes = _difference(first, second), Changes.between(a, b)
    known, values = np.isfinite(difference.values), difference.values
    lat, lon = np.radians(np.meshgrid(difference.lat, difference.lon, indexing="ij"))
    north, east = (
        MEAN_RADIUS * (lat - lat[known].mean()),
        MEAN_RADIUS * (lon - lon[known].mean()) * np.cos(lat),
    )
    design = np.stack([np.ones_like(north), north / 1e6, east / 1e6], axis=-1)
    plane = np.linalg.lstsq(design[known], values[known])[0]
    untilted, own = replace(difference, values=values - design @ plane), values[known]
    numbers = (
        own.mean(),
        own.std(),
        np.sqrt(np.mean(own**2)),
        own.min(),
        own.max(),
        *plane[1:],
        np.nanstd(untilted.values),
    )
    wavelengths, rms = _octaves(untilted)
    found = xr.Dataset(
        {
            "difference": difference.labelled(units="m", long_name="A less B"),
            "untilted": untilted.labelled(units="m", long_name="A less B, without its mean and tilt"),
            "band_rms": xr.DataArray(rms, {"wavelength": wavelengths}, attrs={"units": "m"}),
        },
        attrs=dict(zip(STATISTICS, (own.size, *map(float, numbers)), strict=True)),
    )
    row, column = np.unravel_index(np.nanargmax(np.abs(values)), values.shape)
    found.attrs |= {"largest_lat": float(difference.lat[row]), "largest_lon": float(difference.lon[column])}
    if (sigmas := [sigma_of(first), sigma_of(second)])[0] is not None and sigmas[1] is not None:
        nodes = np.meshgrid(difference.lat, difference.lon, indexing="ij")
        one, other = (np.where(known, Lattice.of(each).closed().bilinear(*nodes), np.nan) for each in sigmas)  # type: ignore[arg-type]
        found["sigma_difference"] = (
            ("lat", "lon"),
            one - other,
            {"units": "m", "long_name": "σ of A less σ of B"},
        )
        found.attrs |= {
            f"sigma_{name}_m": float(np.sqrt(np.nanmean(each**2)))
            for name, each in zip("ab", (one, other), strict=True)
        }
    if changes:
        found.attrs["changes"] = changes.summary()
    if out is not None:
        sources = [each.attrs.get("source", "a grid") for each in (first, second)]
        _write(found, changes, Path(out), sources, warnings)
    return found


def _geoid(geoid: Geoid) -> xr.DataArray:
    if isinstance(geoid, xr.Dataset | xr.DataArray):
        return geoid_of(geoid)
    of_run = Path(geoid) / "quasigeoid.nc"
    return geoid_of(read_grid(of_run if of_run.is_file() else geoid))


def _warn_of_labels(first: xr.DataArray, second: xr.DataArray) -> None:
    for key in ("kind", "vertical_datum", "ellipsoid", "W0"):
        if len(stated := dict.fromkeys(each.attrs[key] for each in (first, second) if key in each.attrs)) > 1:
            log.warning(
                "The grids differ in %s (%s), which is part of their difference.",
                key.replace("_", " "),
                " and ".join(map(str, stated)),
            )


def _difference(first: xr.DataArray, second: xr.DataArray) -> Lattice:
    both = [Lattice.of(each) for each in (first, second)]
    coarse = both[int(np.prod(both[1].steps) > 1.001 * np.prod(both[0].steps))]
    lat, lon = np.meshgrid(coarse.lat, coarse.lon, indexing="ij")
    closed = [each.closed() for each in both]
    a, b = (np.where(each.covers(lat, lon, rim=0.0), each.bilinear(lat, lon), np.nan) for each in closed)
    (start, end), other = references_of(first.attrs), Surface(b.ravel(), *references_of(second.attrs))
    if not (start.tide_system and other.ellipsoidal.tide_system):
        start = replace(start, tide_system=other.ellipsoidal.tide_system)
    # What lies between two kinds or two datums may be just what is asked for.
    end = HeightReference(tide_system=end.tide_system)
    b = other.between(start, end, lat.ravel(), lon.ravel(), both[1].source).reshape(b.shape)
    rows, columns = np.nonzero(np.isfinite(a - b))
    if min(len(np.unique(rows)), len(np.unique(columns))) < 2:
        message = f"it covers {both[0].extent}, and {both[1].source} covers {both[1].extent}. Give grids that overlap."
        raise bad_file(both[0].source, message)
    box = slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1)
    return Lattice(coarse.lat[box[0]], coarse.lon[box[1]], (a - b)[box], "difference")


def _octaves(grid: Lattice) -> tuple[Floats, Floats]:
    """Wavelengths in km, and rms values whose squares add up to the variance. Cosines, unlike waves, need no window."""
    power = fft.dctn(np.nan_to_num(grid.values), norm="ortho") ** 2 / np.isfinite(grid.values).sum()
    sides = (
        np.radians(grid.steps) * [1, np.cos(np.radians(grid.lat.mean()))] * power.shape * MEAN_RADIUS / 1000
    )
    north, east = (np.arange(count) / (2 * side) for count, side in zip(power.shape, sides, strict=True))
    octaves, band = np.unique(
        np.round(-np.log2(np.hypot(north[:, None], east).ravel()[1:])), return_inverse=True
    )
    return 2**octaves, np.sqrt(np.bincount(band, power.ravel()[1:]))


def _write(
    found: xr.Dataset, changes: Changes | None, folder: Path, sources: list[str], warnings: list[str]
) -> None:
    parts: list[Part] = [
        f"A is {sources[0]}, and B is {sources[1]}.",
        pd.DataFrame([{title: found.attrs[key] for key, title in STATISTICS.items()}]),
        ("difference", difference_maps(found["difference"], found["untilted"])),
        ("spectrum", band_curve(found["band_rms"])),
    ]
    if "sigma_difference" in found:
        parts.append(
            f"The rms of σ is {1000 * found.sigma_a_m:.1f} mm in A, and {1000 * found.sigma_b_m:.1f} mm in B."
        )
    if "sigma_difference" in found or (changes and len(changes.rows)):
        parts.append(("changes", change_maps(found, changes.rows if changes else None)))
    if changes:
        parts += change_parts(found.attrs["changes"], changes.keys, changes.rows)
    spectrum = {
        "wavelength_km": found["wavelength"].to_numpy().tolist(),
        "rms_m": found["band_rms"].to_numpy().tolist(),
    }
    with published(folder, {**found.attrs, "spectrum": spectrum, "warnings": warnings}) as scratch:
        layers = found[[name for name in ("difference", "sigma_difference") if name in found]]
        write_grid(layers.drop_attrs(deep=False).rename(difference="zeta"), scratch / "difference.nc")
        if changes:
            write_table(changes.keys.map(as_text), scratch / "changes.csv", {})
            write_table(changes.rows, scratch / "rows.csv", {})
        write_brief(scratch, "Two geoids compared", parts, warnings)
